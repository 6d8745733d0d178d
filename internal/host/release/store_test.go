package release

import (
	"log/slog"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

func loadStore(dir string) *Store {
	s := New(dir, health.NewBoard(slog.New(slog.DiscardHandler), redact.New()))
	testenv.Must(s.Load(netcache.Head(strings.Repeat("a", 40))))
	return s
}

func TestASlowDiskDoesNotHoldUpReaders(t *testing.T) {
	s := loadStore(t.TempDir())
	// Opening a pipe waits for its other end, as a write waits for a disk.
	pipe := s.path(recordFile + ".new")
	testenv.OK(t, syscall.Mkfifo(pipe, 0o600))
	editing, edited := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(edited)
		s.Edit(func(r *Record) {
			r.Done = "job"
			close(editing)
		})
	}()
	<-editing
	if s.Record().Done != "" {
		t.Error("an edit shows before the disk has answered")
	}
	testenv.Must(os.ReadFile(pipe))
	<-edited
	if s.Record().Done != "job" {
		t.Error("the edit is lost")
	}
}

func TestARecordThatCouldNotBeWrittenIsWrittenLater(t *testing.T) {
	s := loadStore(t.TempDir())
	obstacle := s.path(recordFile + ".new")
	testenv.OK(t, os.Mkdir(obstacle, 0o700))
	s.Edit(func(r *Record) { r.Done = "job" })
	if len(s.health.List()) != 1 {
		t.Errorf("the warnings are %v", s.health.List())
	}
	testenv.OK(t, os.Remove(obstacle))
	s.Mend()
	if done := loadStore(s.dir).Record().Done; done != "job" || len(s.health.List()) > 0 {
		t.Errorf("the disk has %q, and the warnings are %v", done, s.health.List())
	}
}
