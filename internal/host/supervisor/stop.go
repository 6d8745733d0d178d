package supervisor

import (
	"cmp"
	"os"
	"slices"
	"syscall"
	"time"
)

// afterMain is the time that the rest get to end by themselves, as the reader of a pipe will.
const afterMain = 100 * time.Millisecond

// endAll asks the remaining processes to end, and after the grace makes them.
func endAll(child int, running bool, spec Spec, empty <-chan struct{}) {
	defer endGroup(child)
	over := func(within time.Duration) bool {
		select {
		case <-empty:
			return true
		case <-time.After(within):
			return false
		}
	}
	if over(time.Millisecond) { // most commands leave nothing, which saves a look at every process
		return
	}
	deadline, sig := time.Now().Add(spec.Grace), cmp.Or(spec.StopSignal, syscall.SIGTERM)
	if spec.StopMain {
		if running {
			main := mainProcesses(child, sig)
			ask(main, sig)
			for slices.ContainsFunc(main, alive) && time.Now().Before(deadline) {
				time.Sleep(5 * time.Millisecond)
			}
			if over(min(afterMain, time.Until(deadline))) {
				return
			}
		}
		sig = syscall.SIGTERM // the other was meant for the main process
	}
	ask(descendants(os.Getpid(), child), sig)
	for wait := time.Until(deadline); !over(wait); wait = 10 * time.Millisecond {
		signalAll(descendants(os.Getpid(), child), syscall.SIGKILL)
	}
}

func ask(pids []int, sig syscall.Signal) {
	signalAll(pids, sig)
	signalAll(pids, syscall.SIGCONT) // one that is stopped would not hear it
}
