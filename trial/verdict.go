package trial

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/git"
	"github.com/bwaa-net/bwaa/internal/supervisor"
	"github.com/bwaa-net/bwaa/netcache"
)

// ErrCancelled is the cause with which to cancel a trial that is no longer wanted.
var ErrCancelled = errors.New("the trial was cancelled")

// A fault is an error that is the new code's doing. No other error counts against it.
type fault struct{ reason string }

func (f fault) Error() string { return f.reason }

func faultf(format string, args ...any) error { return fault{fmt.Sprintf(format, args...)} }

// errTimeout ends a job at trial.timeout. Whose fault that is depends on the step.
type errTimeout struct{ limit fmt.Stringer }

func (e errTimeout) Error() string { return fmt.Sprintf("trial.timeout (%v) ran out", e.limit) }

// blame turns the end of the build or the bot into a fault, unless the host caused it.
func blame(what string, err error) error {
	exit, exited := errors.AsType[*supervisor.ExitError](err)
	_, late := errors.AsType[errTimeout](err)
	switch {
	case err == nil:
		return faultf("%s exited with status 0", what)
	case exited && (exit.Setup != "" || exit.Stopped):
		return fmt.Errorf("%s %w", what, err)
	case exited:
		return faultf("%s %v", what, err)
	case late:
		return faultf("%s hangs: %v", what, err)
	}
	return err
}

// verdictOf returns the verdict of a trial that ended with an error.
func verdictOf(err error) netcache.TrialState {
	_, faulty := errors.AsType[fault](err)
	switch {
	case errors.Is(err, ErrCancelled):
		return netcache.Cancelled
	case errors.Is(err, git.ErrConflict):
		return netcache.Conflict
	case faulty:
		return netcache.Failed
	}
	return netcache.Inconclusive
}

// judge returns the verdict on a bot that kept running. Before is nil if no old
// release was there to measure, and symptoms says why a check failed.
func judge(services map[string]config.Service, before, after map[string]netcache.Grade, symptoms map[string]string) (netcache.TrialState, string) {
	var broken, stillDown, weak []string
	for _, name := range slices.Sorted(maps.Keys(services)) {
		grade := after[name]
		note := fmt.Sprintf("%s is down (%s)", name, symptoms[name])
		switch {
		case grade == netcache.Operational:
		case grade == netcache.Core:
			weak = append(weak, fmt.Sprintf("%s has only its core (%s)", name, symptoms[name]))
		case services[name].Optional:
			weak = append(weak, note)
		case before[name] == netcache.Down:
			stillDown = append(stillDown, note+", as it was before")
		default:
			broken = append(broken, note)
		}
	}
	switch {
	case len(broken) > 0:
		return netcache.Failed, strings.Join(broken, "; ")
	case len(stillDown) > 0:
		return netcache.Inconclusive, strings.Join(stillDown, "; ")
	case len(weak) > 0:
		return netcache.Degraded, strings.Join(weak, "; ")
	}
	return netcache.Passed, ""
}
