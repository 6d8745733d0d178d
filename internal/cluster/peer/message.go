package peer

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/bwaa-net/bwaa/netcache"
)

// Protocol is the version of the peer protocol. Nodes talk only within one version.
const Protocol = "1"

// Path is where the peer API is; the operation's name follows.
const Path = "/peer/"

const (
	protocolHeader = "Bwaa-Protocol"
	fromHeader     = "Bwaa-From"
	proofHeader    = "Bwaa-Proof"

	maxRequest = 1 << 20
	maxReply   = 64 << 20 // a snapshot
)

// A Target is a node to call, and the key that it must have.
type Target struct {
	Addr netcache.Addr `json:"addr"`
	Key  netcache.Key  `json:"key"`
}

// A Request is one call, as its receiver sees it.
type Request struct {
	Op     string
	From   netcache.Addr // what the caller says; Key shows whether to believe it
	Key    netcache.Key
	Proved bool // the caller knows the network's secret
	Body   []byte
}

// A Code says why a call was refused.
type Code string

// The reasons for a refusal.
const (
	BadRequest Code = "bad-request"
	Mismatch   Code = "protocol"    // the two sides speak different versions
	Stranger   Code = "stranger"    // the key is unknown, and the secret was not proved
	Forbidden  Code = "forbidden"   // the caller's role does not allow it
	Refused    Code = "refused"     // the network's state does not allow it
	NotClerk   Code = "not-clerk"   // the receiver does not hold the office
	WrongKey   Code = "wrong-key"   // the receiver is not who the caller expected
	TooMany    Code = "too-many"    // the caller must slow down
	Failed     Code = "unavailable" // the receiver could not do it just now
)

// An Error is a refusal.
type Error struct {
	Code    Code    `json:"code"`
	Message string  `json:"error"`
	Clerk   *Target `json:"clerk,omitempty"` // with NotClerk: where the receiver thinks it is
}

func (e *Error) Error() string { return e.Message }

// Errorf returns a refusal.
func Errorf(code Code, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// CodeOf returns the code of a refusal, or "" for any other error.
func CodeOf(err error) Code {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Code
	}
	return ""
}

func (c Code) status() int {
	switch c {
	case BadRequest, Mismatch:
		return http.StatusBadRequest
	case Stranger, Forbidden:
		return http.StatusForbidden
	case Refused:
		return http.StatusConflict
	case NotClerk:
		return http.StatusMisdirectedRequest
	case TooMany:
		return http.StatusTooManyRequests
	default:
		return http.StatusServiceUnavailable
	}
}
