// Package supervisor runs a shell command so that all its processes end together.
//
// Each command runs under a keeper, which is this program started again. The keeper
// adopts every orphan, so that setsid and double forks hide nothing from it, and it
// ends the whole tree when its pipe to the node closes, so a killed node leaves no
// bot behind.
package supervisor

import (
	"context"
	"encoding/gob"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/bwaa-net/bwaa/internal/host/sandbox"
)

// A Spec is a command and its surroundings. It goes to the keeper as gob, since JSON cannot
// hold every name that a file can have.
type Spec struct {
	Command string   // for sh -c
	Args    []string // its $1, $2, ...
	Dir     string
	Env     []string
	Sandbox *sandbox.Policy
	Grace   time.Duration // between the stop signal and KILL
	// StopSignal is TERM if it is 0. With StopMain only the main process gets it, and the rest get TERM once
	// that has ended.
	StopSignal syscall.Signal
	StopMain   bool
	// Explain, if set, is asked for ExitError.Note once Output is closed.
	Explain func() string
	// Output gets stdout and stderr. If it is an io.Closer, it is closed before Done.
	Output io.Writer
}

// A Group is the commands of one node. It remembers on disk that some may be
// running, so that the node's next start can make sure that none is.
type Group struct {
	lock *os.File // shared with every keeper, and free only once they are all gone
	tag  string   // in the environment of every process
}

// A Process is a running command with all that it has started.
type Process struct {
	keeper  *exec.Cmd
	started time.Time
	stop    func() error
	explain func() string
	output  io.Writer
	done    chan struct{}
	err     error
}

// An ExitError says how a command ended.
type ExitError struct {
	Code    int    `json:"code"`
	Signal  string `json:"signal,omitempty"`
	Stopped bool   `json:"stopped,omitempty"` // it did not end by itself
	// Setup is why the command never started, which is the host's fault.
	Setup string `json:"setup,omitempty"`
	// Note is what may have caused a status.
	Note string `json:"-"`
}

func (e *ExitError) Error() string {
	switch {
	case e.Setup != "":
		return "could not be started: " + e.Setup
	case e.Stopped:
		return "was stopped from outside"
	case e.Signal != "":
		return "was ended by a signal (" + e.Signal + ")"
	case e.Note != "":
		return fmt.Sprintf("exited with status %d; %s", e.Code, e.Note)
	}
	return fmt.Sprintf("exited with status %d", e.Code)
}

// Killed reports whether a command, or the last that its shell ran, got SIGKILL.
func Killed(err error) bool {
	exit, _ := errors.AsType[*ExitError](err)
	return exit != nil && (exit.Signal == syscall.SIGKILL.String() || exit.Code == 128+int(syscall.SIGKILL))
}

// Start runs a command.
func (g *Group) Start(spec Spec) (*Process, error) {
	if spec.Sandbox != nil && spec.Sandbox.Scratch != "" {
		if p, err := g.start(spec, true); err == nil {
			return p, nil
		}
		// Not every host allows a namespace, and the sandbox holds without one.
	}
	return g.start(spec, false)
}

func (g *Group) start(spec Spec, isolated bool) (*Process, error) {
	self, err := executable()
	if err != nil {
		return nil, err
	}
	reports, reportEnd, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer reportEnd.Close()
	// Package exec gives stdout and stderr one pipe only if it can tell that their writers are equal.
	output := spec.Output
	if _, isFile := output.(*os.File); output != nil && !isFile {
		output = &struct{ io.Writer }{output}
	}
	cmd := &exec.Cmd{
		Path:        self,
		Args:        []string{keeperName},
		Env:         helperEnv,
		Stdout:      output,
		Stderr:      output,
		ExtraFiles:  []*os.File{reportEnd, g.lock},
		SysProcAttr: &syscall.SysProcAttr{Setsid: true}, // Ctrl-C is for the node, which then stops the bot in order
		WaitDelay:   time.Second,
	}
	if isolated && sandbox.Isolate(cmd.SysProcAttr) {
		cmd.Args = append(cmd.Args, isolatedArg)
	}
	leash, err := cmd.StdinPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return nil, errors.Join(err, reports.Close())
	}
	p := &Process{keeper: cmd, started: time.Now(), stop: sync.OnceValue(leash.Close), done: make(chan struct{})}
	p.explain, p.output = spec.Explain, spec.Output
	go p.wait(reports, g)
	spec.Env, spec.Output = slices.Concat(spec.Env, []string{g.tag}), nil
	if err := gob.NewEncoder(leash).Encode(spec); err != nil {
		p.Stop()
		return nil, fmt.Errorf("the keeper did not start: %w", err)
	}
	return p, nil
}

func (p *Process) wait(reports *os.File, g *Group) {
	defer close(p.done)
	defer reports.Close()
	var exit ExitError
	err := json.NewDecoder(reports).Decode(&exit)
	if err != nil {
		// Something killed the keeper. Its orphans still carry its number.
		sweep(g.tag, keeperTag(p.keeper.Process.Pid))
		exit = ExitError{Stopped: true}
	}
	_ = p.keeper.Wait() // the report says more than the keeper's own status
	if out, ok := p.output.(io.Closer); ok {
		_ = out.Close()
	}
	if exit != (ExitError{}) {
		if p.explain != nil {
			exit.Note = p.explain()
		}
		p.err = &exit
	}
}

// Age returns how long ago the command was started.
func (p *Process) Age() time.Duration { return time.Since(p.started) }

// Done closes once the command and all its descendants have ended.
func (p *Process) Done() <-chan struct{} { return p.done }

// Err returns, after Done, nil for exit status 0 and an *ExitError otherwise.
func (p *Process) Err() error { return p.err }

// Stop sends the stop signal, then KILL to every process after the grace, and waits for the end.
func (p *Process) Stop() {
	_ = p.stop()
	<-p.done
}

// Wait waits for the command to end, and stops it if ctx ends first.
func (p *Process) Wait(ctx context.Context) error {
	select {
	case <-p.done:
		return p.err
	case <-ctx.Done():
		p.Stop()
		return context.Cause(ctx)
	}
}

// Run starts a command and waits for it.
func (g *Group) Run(ctx context.Context, spec Spec) error {
	p, err := g.Start(spec)
	if err != nil {
		return &ExitError{Setup: err.Error()}
	}
	return p.Wait(ctx)
}

// Usage is what a command's processes have used together.
type Usage struct {
	Memory uint64 // resident bytes
	CPU    time.Duration
}

// Usage measures the command. It is zero where the system does not tell.
func (p *Process) Usage() Usage { return usage(p.keeper.Process.Pid) }

// Sockets returns the inodes of those that the command's processes have open, where the system tells.
func (p *Process) Sockets() []uint32 { return sockets(p.keeper.Process.Pid) }
