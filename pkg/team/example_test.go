package team_test

import (
	"context"
	"fmt"
	"log"

	"github.com/iris-teams/iris/pkg/team"
)

// The Host here keeps its Claudes in memory, and they echo what they are told.
func Example() {
	ctx := context.Background()
	db, err := memoryDB()
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = db.Close() }()
	m, err := team.Open(ctx, team.Options{DB: db, Host: newHost(), Policy: newPolicy()})
	if err != nil {
		log.Fatal(err)
	}
	m.Resume()
	defer m.Close()

	conversation := team.ID{Caller: "operator", Team: "team-alpha"}
	messageID, err := m.Send(ctx, conversation, team.Draft{Text: "hello"})
	if err != nil {
		log.Fatal(err)
	}
	msg, err := m.Await(ctx, messageID, func(id team.ID) bool { return id == conversation })
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(msg.Status, msg.Reply)
	// Output: done hello
}
