//go:build !pkcs11 || !cgo

package keystore

import "github.com/iris-teams/iris/internal/base/problem"

var errNoPKCS11 error = problem.New(problem.Unavailable, "this iris was built without PKCS #11, which needs cgo").
	WithHint(`build one with "make build TAGS=pkcs11"`)

func newTokenWrapper(Token, string) keyWrapper { return nil }
