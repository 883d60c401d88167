package certs_test

import (
	"crypto/tls"
	"fmt"
	"log"
	"net"
	"os"
	"path/filepath"

	"github.com/iris-teams/iris/pkg/certs"
)

func Example() {
	dir, err := os.MkdirTemp("", "certs")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()

	cert, err := certs.LoadOrCreate(filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem"))
	if err != nil {
		log.Fatal(err)
	}
	pinned, err := certs.PinnedClientConfig(cert.Fingerprint())
	if err != nil {
		log.Fatal(err)
	}

	near, far := net.Pipe()
	server := tls.Server(far, certs.ServerConfig(func() *certs.Certificate { return cert }))
	go func() { _ = server.Handshake() }()
	client := tls.Client(near, pinned)
	err = client.Handshake()
	fmt.Println(tls.VersionName(client.ConnectionState().Version), err)
	// Output: TLS 1.3 <nil>
}
