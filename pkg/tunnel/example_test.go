package tunnel_test

import (
	"context"
	"fmt"
	"log"
	"net/http"

	"github.com/iris-teams/iris/pkg/tunnel"
)

func ExampleParse() {
	dest, err := tunnel.Parse("ssh -p2222 -J bastion me@inanna")
	fmt.Println(dest.Host, dest.Args, err)

	_, err = tunnel.Parse("ssh -o GatewayPorts=yes inanna")
	fmt.Println(err)
	// Output:
	// me@inanna [-p 2222 -J bastion] <nil>
	// iris can't honour the ssh option GatewayPorts=yes
}

// A remote command calls back to a server in this process.
func ExampleClient_Listen() {
	ctx := context.Background()
	client, err := tunnel.Dial(ctx, "ssh inanna", tunnel.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = client.Close() }()

	listener, err := client.Listen(ctx, 0)
	if err != nil {
		log.Fatal(err)
	}
	go func() { _ = http.Serve(listener, http.NotFoundHandler()) }()

	out, err := client.Run(ctx, "curl -s http://"+listener.Addr().String())
	fmt.Println(string(out), err)
}
