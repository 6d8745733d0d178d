// Package fault says whose doing an error is: the code's, or the host's. An error that is
// marked as neither counts against nobody.
package fault

import (
	"errors"
	"fmt"
	"time"

	"github.com/bwaa-net/bwaa/internal/host/supervisor"
)

type code struct{ reason string }

func (c code) Error() string { return c.reason }

// Codef returns an error that is the doing of the bot's code.
func Codef(format string, args ...any) error { return code{fmt.Sprintf(format, args...)} }

// IsCode reports whether err is the code's doing.
func IsCode(err error) bool {
	_, is := errors.AsType[code](err)
	return is
}

// A Host error is something wrong with the host, such as a full disk.
type Host struct {
	Text string
	// Lasts looks again, and reports whether it is still so.
	Lasts func() bool
}

func (h *Host) Error() string { return h.Text }

// OfHost returns the host's fault in err, or nil.
func OfHost(err error) *Host {
	h, _ := errors.AsType[*Host](err)
	return h
}

// A Timeout ends a job at trial.timeout. Whose fault that is depends on the step.
type Timeout time.Duration

func (t Timeout) Error() string { return fmt.Sprintf("trial.timeout (%v) ran out", time.Duration(t)) }

// Ended returns the error for the end of the build or the bot, which is the code's doing
// unless the command was never started, or was stopped from outside.
func Ended(what string, err error) error {
	exit, exited := errors.AsType[*supervisor.ExitError](err)
	_, late := errors.AsType[Timeout](err)
	switch {
	case err == nil:
		return Codef("%s exited with status 0", what)
	case exited && (exit.Setup != "" || exit.Stopped):
		return fmt.Errorf("%s %w", what, err)
	case exited:
		return Codef("%s %v", what, err)
	case late:
		return Codef("%s hangs: %v", what, err)
	}
	return err
}
