package keystore_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/iris-teams/iris/pkg/keystore"
)

func Example() {
	ctx := context.Background()
	home, err := os.MkdirTemp("", "iris")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(home) }()

	store, err := keystore.Open(ctx, home, keystore.File)
	if err != nil {
		log.Fatal(err)
	}
	// Any other error may be a locked keychain that does hold the secret.
	if _, err := store.Get(ctx, "team-alpha"); errors.Is(err, keystore.ErrNotFound) {
		fmt.Println("set:", store.Set(ctx, "team-alpha", "s3cret"))
	}
	fmt.Println(store.Get(ctx, "team-alpha"))
	// Output:
	// set: <nil>
	// s3cret <nil>
}
