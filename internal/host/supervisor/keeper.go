package supervisor

import (
	"bytes"
	"encoding/gob"
	"encoding/json"
	"errors"
	"io"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"strconv"
	"syscall"

	"github.com/bwaa-net/bwaa/internal/host/sandbox"
)

// The names under which this program is started again.
const (
	keeperName   = "bwaa-keeper"
	launcherName = "bwaa-launcher"
)

// isolatedArg tells a keeper that its mounts are its own.
const isolatedArg = "isolated"

// The files that a helper inherits.
const (
	reportFD = 3
	lockFD   = 4
)

var helperEnv = []string{"GOMAXPROCS=1"}

// RunHelper never returns if this process was started as one of the supervisor's
// helpers. A program that uses the package calls it first in main.
func RunHelper() {
	var exit ExitError
	switch os.Args[0] {
	case keeperName:
		exit = keep()
	case launcherName:
		exit.Setup = launch().Error()
	default:
		return
	}
	_ = json.NewEncoder(os.NewFile(reportFD, "report")).Encode(exit) // the node may be dead
	syscall.Exit(0)
}

// keep runs the command that arrives on stdin, until it ends or stdin closes.
func keep() ExitError {
	syscall.CloseOnExec(reportFD)
	syscall.CloseOnExec(lockFD)
	stop := make(chan os.Signal, 1)
	signal.Notify(stop, syscall.SIGTERM, syscall.SIGINT, syscall.SIGHUP)
	var spec Spec
	if err := errors.Join(gob.NewDecoder(os.Stdin).Decode(&spec), adoptOrphans()); err != nil {
		return ExitError{Setup: err.Error()}
	}
	if spec.Sandbox != nil && spec.Sandbox.Scratch != "" {
		sandbox.FollowReplaced(*spec.Sandbox, slices.Contains(os.Args, isolatedArg), os.Stderr)
	}
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		stop <- syscall.SIGHUP
	}()
	spec.Env = append(spec.Env, keeperTag(os.Getpid()))
	child, exit := startLauncher(spec)
	if child == 0 {
		return exit
	}
	ended, empty := reap(child)
	select {
	case status := <-ended:
		exit = exitOf(status, exit)
	case <-stop:
		exit.Stopped = true
	}
	endAll(child, exit.Stopped, spec, empty)
	return exit
}

// startLauncher starts the command by way of a second helper, because a sandbox
// that the keeper entered itself would let the bot kill it.
func startLauncher(spec Spec) (pid int, exit ExitError) {
	self, err := executable()
	if err != nil {
		return 0, ExitError{Setup: err.Error()}
	}
	specs, specEnd, err := os.Pipe()
	if err != nil {
		return 0, ExitError{Setup: err.Error()}
	}
	failures, failureEnd, err := os.Pipe()
	if err != nil {
		return 0, ExitError{Setup: err.Error()}
	}
	child, err := os.StartProcess(self, []string{launcherName}, &os.ProcAttr{
		Env:   helperEnv,
		Files: []*os.File{specs, os.Stdout, os.Stderr, failureEnd},
		Sys:   &syscall.SysProcAttr{Setpgid: true},
	})
	if err = errors.Join(err, specs.Close(), failureEnd.Close()); err != nil {
		return 0, ExitError{Setup: err.Error()}
	}
	// The launcher reports a spec that did not arrive. Its exec closes the pipe unwritten.
	_ = errors.Join(gob.NewEncoder(specEnd).Encode(spec), specEnd.Close())
	_ = json.NewDecoder(failures).Decode(&exit)
	return child.Pid, exit
}

// launch confines this process and turns it into the command, whose stdin is then empty.
func launch() error {
	runtime.LockOSThread()
	// A file that the node was started with would be a way past the sandbox.
	open, _ := os.ReadDir("/dev/fd")
	for _, entry := range open {
		if fd, _ := strconv.Atoi(entry.Name()); fd > syscall.Stderr {
			syscall.CloseOnExec(fd)
		}
	}
	syscall.CloseOnExec(reportFD)
	var spec Spec
	text, err := io.ReadAll(os.Stdin)
	if err = errors.Join(err, gob.NewDecoder(bytes.NewReader(text)).Decode(&spec)); err != nil {
		return err
	}
	if err := os.Chdir(spec.Dir); err != nil {
		return err
	}
	dieFirst()
	if spec.Sandbox != nil {
		if err := sandbox.Enter(*spec.Sandbox); err != nil {
			return err
		}
	}
	return syscall.Exec("/bin/sh", append([]string{"sh", "-c", spec.Command, "sh"}, spec.Args...), spec.Env)
}

// reap collects every child. It sends the status of the given one, and closes empty
// once there are none.
func reap(child int) (ended chan syscall.WaitStatus, empty chan struct{}) {
	ended, empty = make(chan syscall.WaitStatus, 1), make(chan struct{})
	go func() {
		for {
			var status syscall.WaitStatus
			pid, err := syscall.Wait4(-1, &status, 0, nil)
			if pid == child {
				ended <- status
			}
			if errors.Is(err, syscall.ECHILD) {
				close(empty)
				return
			}
		}
	}()
	return ended, empty
}

func exitOf(status syscall.WaitStatus, exit ExitError) ExitError {
	if status.Signaled() {
		exit.Signal = status.Signal().String()
	} else {
		exit.Code = status.ExitStatus()
	}
	return exit
}
