// Package release keeps a host's releases: the record of which one is live, and their folders
// in data_dir.
package release

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/boltfile"
	"github.com/bwaa-net/bwaa/internal/base/durable"
	"github.com/bwaa-net/bwaa/internal/base/folder"
	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/host/resource"
	"github.com/bwaa-net/bwaa/netcache"
)

// A Store is one data folder's releases. It is safe for concurrent use.
type Store struct {
	dir    string
	health *health.Board
	record atomic.Pointer[Record] // readers never wait for the disk

	mu      sync.Mutex // held to edit the record and write it
	unsaved bool
	spared  map[*Install]bool // those in the making or still running, which Prune leaves

	dataMu  sync.Mutex     // held to change a ledger, or the data of bot.persist
	running map[string]int // how many bots run in each folder of releases/
}

// New returns the store of a data folder, with a record that names no release yet.
func New(dir string, board *health.Board) *Store {
	s := &Store{dir: dir, health: board, spared: map[*Install]bool{}, running: map[string]int{}}
	s.record.Store(&Record{})
	s.Mend()
	return s
}

// Record returns the record as it is now.
func (s *Store) Record() *Record { return s.record.Load() }

// Edit changes the record and writes it to disk. If the disk fails, the host carries on
// from memory and says so; a crash then returns it to an earlier good release.
func (s *Store) Edit(change func(*Record)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := *s.Record()
	change(&r)
	s.save(&r)
	s.record.Store(&r)
}

func (s *Store) save(r *Record) {
	err := durable.WriteJSON(s.path(recordFile), r)
	s.unsaved = err != nil
	s.health.Set("host-record", "cannot record which release is live", err)
}

// Mend makes again what has been deleted of the store's own files, or could not be written.
func (s *Store) Mend() {
	var err error
	for _, name := range []string{releasesDir, workDir, logsDir, sharedDir} {
		err = errors.Join(err, os.MkdirAll(s.path(name), 0o700))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if r := s.Record(); r.Live.Dir != "" {
		if s.unsaved || !exists(s.path(recordFile)) {
			s.save(r)
		}
		err = errors.Join(err, s.linkState(r))
	}
	s.health.Set("data-dir", "cannot make a missing part of data_dir again", err)
}

// Draft names the folders for a new install, as Record.draft does. They are safe from Prune
// until done is called.
func (s *Store) Draft(release netcache.Release, work string) (in Install, done func()) {
	s.Edit(func(r *Record) { in = r.draft(release, work) })
	return in, s.Spare(in)
}

// Spare keeps an install's folders from Prune until done is called.
func (s *Store) Spare(in Install) (done func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.spared[&in] = true
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.spared, &in)
	}
}

// Load reads the record, or starts one at the clone's HEAD. It closes the job that the last run
// did not, and returns the result of that, if there was one.
func (s *Store) Load(clone netcache.Head) (interrupted *netcache.Result, _ error) {
	loaded, err := s.read(clone)
	if err != nil {
		return nil, err
	}
	for _, name := range names(s.path(ledgersDir)) {
		if strings.HasPrefix(name, stagePrefix) {
			_ = folder.Remove(s.path(ledgersDir, name)) // a killed node has left it
		}
	}
	var hint Hint
	hinted, err := durable.ReadJSON(s.path(hintFile), &hint)
	s.Edit(func(r *Record) {
		*r = loaded
		switch {
		case !hinted || err == nil && hint.Job.ID != "" && hint.Job.ID == r.Done:
		case err != nil || hint.Step == "":
			const reason = "the node died, and its hint file is unreadable"
			r.Owed = &netcache.Report{Result: netcache.Result{State: netcache.Inconclusive, Reason: reason}}
		default:
			interrupted = new(r.Conclude(hint, hint.afterDeath()))
		}
	})
	s.RemoveHint()
	return interrupted, nil
}

func (s *Store) read(clone netcache.Head) (r Record, _ error) {
	path := s.path(recordFile)
	found, err := durable.ReadJSON(path, &r)
	switch {
	case r.Format > recordFormat:
		return r, fmt.Errorf("%s was written by a newer bwaa, in format %d; upgrade bwaa", path, r.Format)
	case resource.Errno(err): // the host's trouble says nothing of the file
		return r, err
	case !found:
		return s.firstRecord(clone), nil
	case err != nil || !r.Live.Head.Valid():
		err = boltfile.SetAside(path, cmp.Or(err, errors.New("it names no live release")))
		if _, moved := errors.AsType[*boltfile.DamagedError](err); !moved {
			return r, err
		}
		s.health.Warn("host-damaged", "%v; the bot starts again from the clone's HEAD", err)
		return s.firstRecord(clone), nil
	}
	for _, in := range r.installs() {
		in.BuiltIn = cmp.Or(in.BuiltIn, s.root()) // an older build did not note it
	}
	return r, nil
}

// firstRecord starts from the clone's HEAD. It keeps the bot's state, if the folder
// has any, and names new folders after all that are there.
func (s *Store) firstRecord(clone netcache.Head) Record {
	r := Record{Format: recordFormat, Clone: clone}
	for _, dir := range []string{workDir, releasesDir, ledgersDir, rescuedDir} {
		entries, _ := os.ReadDir(s.path(dir))
		for _, e := range entries {
			r.Serial = max(r.Serial, serialOf(e.Name()))
		}
	}
	r.Live = r.draft(Accepted(clone), s.linkedWork())
	return r
}

// AdoptClone makes the clone's HEAD the live release if the operator has moved it, and reports
// whether it did.
func (s *Store) AdoptClone(head netcache.Head, watch time.Duration) (adopted bool) {
	if head == s.Record().Clone {
		return false
	}
	s.Edit(func(r *Record) {
		r.Clone = head
		if adopted = head != r.Live.Head || r.Live.Parked(); adopted {
			r.Advance(r.draft(Accepted(head), r.Accepted().Work), watch)
			r.ByHand = head
		}
	})
	return adopted
}

// installs lists those that the record names.
func (r *Record) installs() []*Install {
	return slices.DeleteFunc([]*Install{&r.Live, r.Home, r.Previous}, func(in *Install) bool { return in == nil })
}
