package notify

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/textproto"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/wneessen/go-mail"

	"github.com/iris-teams/iris/internal/base/lookup"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/observe/health"
	"github.com/iris-teams/iris/internal/observe/monitor/outbound"
)

func sendMail(ctx context.Context, cfg config.Channel, a health.Alert, host string) error {
	msg := mail.NewMsg(mail.WithNoDefaultUserAgent())
	if err := errors.Join(msg.From(cfg.From), msg.To(cfg.Recipients...)); err != nil {
		return &outbound.Error{Cause: "an email address is not valid", Remedy: "correct from and recipients", Permanent: true}
	}
	msg.Subject("iris " + titleOf(a))
	msg.SetGenHeader("Auto-Submitted", "auto-generated")
	msg.SetBodyString(mail.TypeTextPlain, detailsOf(a, host)+"\n")

	ctx, cancel := context.WithTimeout(ctx, outbound.Timeout)
	defer cancel()
	client, err := mailClient(ctx, cfg)
	if err != nil {
		return err
	}
	// If the server has accepted the mail, an error in closing the session is ignored.
	// A retry would send the mail twice.
	if err := client.DialAndSendWithContext(ctx, msg); err != nil && !msg.IsDelivered() {
		if ctx.Err() != nil {
			err = ctx.Err()
		}
		return mailError(err)
	}
	return nil
}

// mailClient returns a client whose connection ends with ctx. Left to itself,
// the library watches ctx only while it dials, and leaves the connection open
// when the greeting or the login fails.
func mailClient(ctx context.Context, cfg config.Channel) (*mail.Client, error) {
	server := cfg.SMTP
	trust, err := outbound.TLSConfig(cfg.CAFile)
	if err != nil {
		return nil, err
	}
	trust.ServerName = server.Host
	conn, err := lookup.Dial(ctx, "tcp", net.JoinHostPort(server.Host, strconv.Itoa(server.Port)))
	if err != nil {
		return nil, mailError(err)
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	dial := func(context.Context, string, string) (net.Conn, error) {
		if server.Security == config.SMTPTLS {
			return tls.Client(conn, trust), nil
		}
		return conn, nil
	}
	hostname, _ := os.Hostname()
	policy := mail.NoTLS
	if server.Security == config.SMTPStartTLS {
		policy = mail.TLSMandatory
	}
	options := []mail.Option{
		mail.WithDialContextFunc(dial), mail.WithTLSConfig(trust), mail.WithTLSPolicy(policy),
		mail.WithHELO(greetingName(hostname, conn.LocalAddr().(*net.TCPAddr).IP)),
	}
	if server.Username != "" {
		options = append(options, mail.WithUsername(server.Username), mail.WithPassword(server.Password),
			mail.WithOpportunisticSMTPAuth(mail.SMTPAuthPlain, mail.SMTPAuthLogin, mail.SMTPAuthCramMD5))
	}
	return mail.NewClient(server.Host, options...)
}

// greetingName returns what to say in EHLO. RFC 5321 allows a fully qualified
// name or an address in brackets, and a laptop seldom has the first.
func greetingName(hostname string, local net.IP) string {
	name := strings.ToLower(strings.TrimSuffix(hostname, "."))
	dot := strings.LastIndexByte(name, '.')
	private := slices.Contains([]string{"local", "localdomain", "localhost", "lan", "home", "internal"}, name[dot+1:])
	switch {
	case dot > 0 && !private && net.ParseIP(name) == nil && strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789.-") == "":
		return name
	case local.To4() != nil:
		return "[" + local.String() + "]"
	}
	return "[IPv6:" + local.String() + "]"
}

// mailError keeps the server's status code and drops its words, which may
// quote the login.
func mailError(err error) *outbound.Error {
	code := 0
	if e, ok := errors.AsType[*textproto.Error](err); ok {
		code = e.Code
	} else if e, ok := errors.AsType[*mail.SendError](err); ok {
		code = e.ErrorCode()
	}
	refused := &outbound.Error{Cause: fmt.Sprintf("the mail server refused with code %d", code), Permanent: code >= 500}
	// The library has no error values for the two missing extensions.
	switch {
	case code == 530, code == 534, code == 535, code == 538:
		refused.Remedy = "check smtp.username, smtp.password and smtp.security"
	case code != 0:
		refused.Remedy = "check from and recipients; the server's log has the reason"
	case strings.Contains(err.Error(), "does not support STARTTLS"):
		return &outbound.Error{Cause: "the mail server does not offer STARTTLS", Remedy: "check smtp.port and smtp.security", Permanent: true}
	case strings.Contains(err.Error(), "SMTP AUTH type"), strings.Contains(err.Error(), "does not support SMTP AUTH"):
		return &outbound.Error{Cause: "the mail server offers no login by PLAIN, LOGIN or CRAM-MD5", Remedy: "check smtp.security, or remove smtp.username", Permanent: true}
	default:
		return outbound.ConnectionError(err)
	}
	return refused
}
