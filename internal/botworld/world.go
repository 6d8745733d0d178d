// Package botworld is a whole network on one machine: real node processes and real git,
// against mocks of the outside services. It is the demo, and the harness of the
// end-to-end tests and the benchmarks.
package botworld

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	mathrand "math/rand/v2"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/folder"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/botworld/mocksocial"
	"github.com/bwaa-net/bwaa/netcache"
)

// The repository, and the accounts that every world has.
const (
	Repo   = "acme/bot"
	Owner  = "acme"
	Writer = "writer"
)

// A World owns a temporary folder, the mocks and the nodes.
type World struct {
	Dir    string
	Binary string // bwaa
	Origin *Origin
	Secret string

	GitHub    *mockgithub.Server
	GitHubURL string
	Social    *mocksocial.Server
	SocialURL string

	mu      sync.Mutex
	nodes   []*Node
	closers []io.Closer
}

// New makes a world whose repository is empty, and which has no nodes yet.
func New(binary string) (_ *World, err error) {
	w := &World{Binary: binary, Secret: rand.Text(), Social: &mocksocial.Server{}}
	if w.Dir, err = os.MkdirTemp("", "botworld-"); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, w.Close())
		}
	}()
	if w.Origin, err = NewOrigin(filepath.Join(w.Dir, "origin.git")); err != nil {
		return nil, err
	}
	w.GitHub = mockgithub.New(Repo, w.Origin.merge)
	w.GitHub.AddUser(Writer, mockgithub.Write)
	if w.GitHubURL, err = w.Serve(w.GitHub); err != nil {
		return nil, err
	}
	if w.SocialURL, err = w.Serve(w.Social); err != nil {
		return nil, err
	}
	return w, nil
}

// Serve serves a handler on loopback for as long as the world lasts, and returns its URL.
func (w *World) Serve(h http.Handler) (string, error) {
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	server := &http.Server{Handler: h, ReadHeaderTimeout: 10 * time.Second}
	go func() { _ = server.Serve(listener) }()
	w.own(server)
	return "http://" + listener.Addr().String(), nil
}

func (w *World) own(c io.Closer) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.closers = append(w.closers, c)
}

// FreePort returns a loopback port that stays free while its user restarts. It is below
// the range of outgoing connections, and holding its UDP twin keeps other worlds off it.
func (w *World) FreePort() (int, error) {
	var lc net.ListenConfig
	for range 1000 {
		port := 12000 + mathrand.N(20000)
		addr := fmt.Sprint("127.0.0.1:", port)
		twin, err := lc.ListenPacket(context.Background(), "udp", addr)
		if err != nil {
			continue
		}
		w.own(twin)
		if probe, err := lc.Listen(context.Background(), "tcp", addr); err == nil {
			return port, probe.Close()
		}
	}
	return 0, errors.New("no loopback port is free")
}

// Nodes lists the nodes in the order in which they were added.
func (w *World) Nodes() []*Node {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.nodes)
}

// Close stops every node, and removes the folder.
func (w *World) Close() error {
	var stopping sync.WaitGroup
	for _, n := range w.Nodes() {
		stopping.Go(n.Stop)
	}
	stopping.Wait()
	for _, c := range w.closers {
		_ = c.Close()
	}
	return folder.Remove(w.Dir)
}

// A Change is a pull request to be opened.
type Change struct {
	Title  string
	Author string        // default: Writer; anyone else's branch is in their fork
	On     netcache.Head // default: the tip
	Files  Files
	Head   netcache.Head // a commit that exists already, in place of On and Files
	Draft  bool
}

// OpenPull opens a pull request.
func (w *World) OpenPull(c Change) (ref netcache.PullRef, err error) {
	if ref.Head = c.Head; ref.Head == "" {
		if c.On == "" {
			if c.On, err = w.Origin.Tip(); err != nil {
				return ref, err
			}
		}
		if ref.Head, err = w.Origin.Commit(c.On, c.Title, c.Files); err != nil {
			return ref, err
		}
	}
	pull := mockgithub.Pull{Head: string(ref.Head), Draft: c.Draft, Fork: c.Author}
	if c.Author == "" {
		c.Author = Writer
	}
	ref.PR, err = w.GitHub.OpenPull(c.Author, c.Title, pull, func(number int) error {
		return w.Origin.SetRef(pullRef(number), ref.Head)
	})
	return ref, err
}

func pullRef(number int) string { return fmt.Sprintf("refs/pull/%d/head", number) }

// PushPull adds a commit to a pull request.
func (w *World) PushPull(ref netcache.PullRef, files Files) (_ netcache.PullRef, err error) {
	if ref.Head, err = w.Origin.Commit(ref.Head, "Change it", files); err == nil {
		err = w.Origin.SetRef(pullRef(ref.PR), ref.Head)
	}
	if err == nil {
		w.GitHub.UpdatePull(ref.PR, func(p *mockgithub.Pull) { p.Head = string(ref.Head) })
	}
	return ref, err
}

// Await polls until check returns nil. If ctx ends first it returns check's last error.
func Await(ctx context.Context, check func() error) error {
	for pause := 5 * time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		if err := check(); err == nil || !retry.Sleep(ctx, pause) {
			return err
		}
	}
}
