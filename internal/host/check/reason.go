package check

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
)

// A reason says more of a failed check than that its time ran out, even if it did.
type reason string

func (r reason) Error() string { return string(r) }

func reasonf(format string, args ...any) error { return reason(fmt.Sprintf(format, args...)) }

// plain rewords an error of the network, of TLS or of HTTP without the bot's own words.
func plain(err error) error {
	if dns, ok := errors.AsType[*net.DNSError](err); ok {
		return reasonf("could not look up %s: %s", dns.Name, dns.Err)
	}
	if bad, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return reason("got a certificate that " + flaw(bad.Err))
	}
	op, _ := errors.AsType[*net.OpError](err)
	_, notTLS := errors.AsType[tls.RecordHeaderError](err)
	switch {
	case op != nil && op.Op == "dial" && (op.Timeout() || errors.Is(err, context.DeadlineExceeded)):
		return reason("got no connection in time")
	case op != nil:
		return fmt.Errorf("got %w", op.Err)
	case notTLS:
		return reason("got an answer that is not TLS")
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("had its connection closed before a whole answer came")
	case strings.HasPrefix(err.Error(), "tls: "):
		return errors.New("could not agree on TLS")
	}
	return errors.New("got no valid answer in HTTP")
}

func flaw(err error) string {
	if _, ok := errors.AsType[x509.HostnameError](err); ok {
		return "is for another name"
	}
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return "no authority known to this host has signed"
	}
	if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.Expired {
		return "has expired, or is not valid yet"
	}
	return "is not valid"
}
