package outbound

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/iris-teams/iris/internal/observe/monitor/loop"
)

// Error is a failed attempt, in words that are safe to log.
type Error struct {
	Cause, Remedy string
	Status        int  // of the HTTP answer, if there was one
	Permanent     bool // the same request would fail again
	retryAfter    time.Duration
}

func (e *Error) Error() string { return e.Cause }

// Hint returns the remedy.
func (e *Error) Hint() string { return e.Remedy }

// Pause is how long to wait after that many failures in a row, the last being
// err. It honours Retry-After, up to the longest backoff.
func Pause(err error, failures int) time.Duration {
	pause := loop.Retries.Pause(failures)
	if e, ok := errors.AsType[*Error](err); ok {
		pause = max(pause, e.retryAfter)
	}
	return pause
}

// ConnectionError describes a network failure without quoting it.
func ConnectionError(err error) *Error {
	const reach = "check the address, the network and any proxy"
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return &Error{
			Cause:  "the server's certificate is not trusted, has expired or names another host",
			Remedy: "set caFile if the server uses a private certificate authority",
		}
	}
	if _, ok := errors.AsType[*net.DNSError](err); ok {
		return &Error{Cause: "the host name does not resolve", Remedy: reach}
	}
	if e, ok := errors.AsType[net.Error](err); ok && e.Timeout() {
		return &Error{Cause: "no answer in time", Remedy: reach}
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return &Error{Cause: errno.Error(), Remedy: reach}
	}
	return &Error{Cause: "the connection ended without a valid answer", Remedy: "check the port, and whether the server expects TLS"}
}

func statusError(resp *http.Response) *Error {
	status := resp.StatusCode
	e := &Error{
		Status: status,
		Cause:  strings.TrimSpace(fmt.Sprintf("the server answered %d %s", status, http.StatusText(status))),
	}
	switch {
	case status >= 500, status == http.StatusTooManyRequests, status == http.StatusRequestTimeout:
		e.Remedy = "check the service's health and quota"
		if seconds, err := strconv.ParseUint(resp.Header.Get("Retry-After"), 10, 31); err == nil {
			e.retryAfter = min(time.Duration(seconds)*time.Second, loop.Retries.Max)
		}
	case status/100 == 3:
		e.Permanent, e.Remedy = true, "iris follows no redirects; put the final address in the config"
	default:
		e.Permanent, e.Remedy = true, "check the URL and the credentials in the config"
	}
	return e
}
