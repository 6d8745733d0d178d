// Package realserver runs the IRC, PostgreSQL and Gitea servers that are installed on this machine,
// on loopback and in a temporary folder, for tests and benchmarks.
package realserver

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/botworld"
)

const patience = time.Minute

// A Server keeps its address and its files from one start to the next.
type Server struct {
	Addr string

	dir     string
	port    int
	claim   net.PacketConn // the port's UDP twin, as in botworld
	command []string
	user    *syscall.Credential
	stop    syscall.Signal
	ready   func(context.Context) error

	process *os.Process
	exited  chan struct{}
}

func newServer() (s *Server, err error) {
	s = &Server{stop: syscall.SIGKILL}
	s.ready = s.listening
	for try := 0; s.claim == nil; try++ {
		s.port = 12000 + rand.N(20000)
		s.Addr = fmt.Sprint("127.0.0.1:", s.port)
		if s.listening(context.Background()) != nil {
			s.claim, err = new(net.ListenConfig).ListenPacket(context.Background(), "udp", s.Addr)
		}
		if try == 1000 {
			return nil, errors.Join(errors.New("no loopback port is free"), err)
		}
	}
	s.dir, err = os.MkdirTemp("", "bwaa-server-")
	return s, err
}

func (s *Server) listening(ctx context.Context) error {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", s.Addr)
	if err != nil {
		return err
	}
	return conn.Close()
}

func (s *Server) path(name string) string { return filepath.Join(s.dir, name) }

// environ keeps a server out of the home folder of whoever runs the tests.
func (s *Server) environ() []string { return append(os.Environ(), "HOME="+s.dir) }

// launch starts a new server unless its set-up has failed, and cleans up if either has.
func (s *Server) launch(setUp error) (*Server, error) {
	err := setUp
	if err == nil {
		err = s.Start()
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// Start runs the server, and returns once it takes clients.
func (s *Server) Start() error {
	log, err := os.Create(s.path("log"))
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := exec.Command(s.command[0], s.command[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = s.dir, log, log, &syscall.SysProcAttr{Credential: s.user}
	cmd.Env = s.environ()
	if err := cmd.Start(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	exited := make(chan struct{})
	go func() {
		_ = cmd.Wait() // its log says how it ended
		cancel()
		close(exited)
	}()
	s.process, s.exited = cmd.Process, exited
	if err := botworld.Await(ctx, func() error { return s.ready(ctx) }); err != nil {
		text, _ := os.ReadFile(s.path("log"))
		return fmt.Errorf("%s did not start: %w\n%s", s.command[0], err, clip.Tail(string(text), 2000))
	}
	return nil
}

// Stop ends the server without a word to its clients.
func (s *Server) Stop() {
	if s.process != nil {
		_ = s.process.Signal(s.stop) // it may have ended
		<-s.exited
	}
}

// Close stops the server and removes its files.
func (s *Server) Close() error {
	s.Stop()
	return errors.Join(s.claim.Close(), os.RemoveAll(s.dir))
}
