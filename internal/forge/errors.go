package forge

import "errors"

// The reasons for a Refusal that callers act on, with errors.Is.
var (
	ErrUnauthorized = errors.New("the token is not accepted")
	ErrForbidden    = errors.New("the token lacks a permission")
	ErrNotFound     = errors.New("not found")
	ErrGone         = errors.New("deleted")
	ErrLocked       = errors.New("the thread is locked or full")
	ErrConflict     = errors.New("changed meanwhile")
	ErrInvalid      = errors.New("the request is not valid")
	ErrUnavailable  = errors.New("the forge is out of service")
)

// ErrTooMany means that a list is longer than bwaa reads.
var ErrTooMany = errors.New("the list is too long")

// ErrQueued means that the forge has taken on a merge, and will make it later if it can.
var ErrQueued = errors.New("it is in the merge queue")

// A Refusal is a forge's answer that it will not do something. A rate limit is not one.
type Refusal struct {
	Reason error  // one of the above, or nil
	Text   string // for an operator, with the fix if it is known
}

func (r *Refusal) Error() string { return r.Text }

func (r *Refusal) Unwrap() error { return r.Reason }

// Refused reports whether an error is the forge's own answer.
func Refused(err error) bool { return errors.As(err, new(*Refusal)) }

// Transient reports whether an error is about the forge as a whole, and not one request.
func Transient(err error) bool {
	return !Refused(err) || errors.Is(err, ErrUnauthorized) || errors.Is(err, ErrUnavailable)
}

// Missing reports whether an error means that the thing asked for is not there.
func Missing(err error) bool { return errors.Is(err, ErrNotFound) || errors.Is(err, ErrGone) }

// Unwritable reports whether an error means that a thread takes no more comments.
func Unwritable(err error) bool { return Missing(err) || errors.Is(err, ErrLocked) }
