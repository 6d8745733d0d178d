package release

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"
)

// clockTick is by how much a file's time may lag the clock.
const clockTick = 10 * time.Millisecond

// Persist says what outlives a release.
//
// The data is kept in the state, and so is copied, set aside and handed on with it. A release has
// symbolic links to the folders and SQLite databases, and hard links to other files. Where there
// is nothing yet it has nothing. Whatever the bot then makes, replaces or deletes is collected.
type Persist struct {
	Dir   string   // bot.dir
	Paths []string // bot.persist
	Clone string   // the operator's, whose data a path starts with
}

// Attach puts the data in a release for a bot that is about to start. Detach is for when that has ended.
func (s *Store) Attach(in Install, p Persist) (detach func(), err error) {
	s.dataMu.Lock()
	defer s.dataMu.Unlock()
	l, err := s.prepare(in, p)
	if err != nil {
		return nil, fmt.Errorf("bot.persist: %w", err)
	}
	before, paths := fmt.Sprint(*l), map[string]bool{}
	restart := l.ran() && in.Dir == s.Record().Live.Dir && l.Work == in.Work
	l.Work, l.BotDir = in.Work, p.Dir
	for _, path := range p.Paths {
		if _, known := l.Paths[path]; known && s.running[in.Dir] > 0 {
			paths[path] = l.Paths[path]
		} else if paths[path], err = s.place(in, l, path, !restart || !known, spot.linkTo); err != nil {
			return nil, fmt.Errorf("bot.persist: %s: %w", path, err)
		}
	}
	if l.Paths, l.Open = paths, len(paths) > 0; l.Since.IsZero() {
		l.Since = time.Now().UTC()
		time.Sleep(clockTick)
	}
	if fmt.Sprint(*l) != before {
		err = s.saveLedger(l)
	}
	if err = errors.Join(err, s.setKnownPaths(in.Work, p.Paths)); err != nil && l.Open {
		return nil, fmt.Errorf("bot.persist: %w", err) // any other bot may run on a full disk
	}
	s.running[in.Dir]++
	return sync.OnceFunc(func() { s.detach(in) }), nil
}

func (s *Store) detach(in Install) {
	s.dataMu.Lock()
	defer s.dataMu.Unlock()
	if s.running[in.Dir]--; s.running[in.Dir] == 0 {
		delete(s.running, in.Dir)
		_ = s.collect(in.Dir) // or else the next start does, and fails if it cannot
	}
}

// Lend puts the data in a new checkout for its build, which may migrate a database. Plain files are
// only copies, since a bot that is running has the last word on them.
func (s *Store) Lend(in Install, p Persist) error {
	s.dataMu.Lock()
	defer s.dataMu.Unlock()
	l, err := s.prepare(in, p)
	if err != nil {
		return fmt.Errorf("bot.persist: %w", err)
	}
	l.Work, l.BotDir = in.Work, p.Dir
	for _, path := range p.Paths {
		had, err := s.place(in, l, path, true, s.copyInto)
		if err != nil {
			return fmt.Errorf("bot.persist: %s: %w", path, err)
		}
		if had { // otherwise what the build makes there is a seed
			l.Paths[path] = true
		}
	}
	return s.saveLedger(l)
}

// prepare brings an install's state up to date, and returns its ledger.
func (s *Store) prepare(in Install, p Persist) (*ledger, error) {
	if err := s.collectAll(in.Work); err != nil && len(p.Paths) > 0 {
		return nil, err
	}
	known := s.knownPaths(in.Work)
	for _, path := range p.Paths {
		if slices.Contains(known, path) {
			continue
		}
		if err := s.adopt(in.Work, p, path); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		known = append(known, path)
		if err := s.setKnownPaths(in.Work, known); err != nil {
			return nil, err
		}
	}
	return s.ledger(in.Dir)
}

// adopt finds the data for a path that is new to a state: what the bot has written in its last
// release, or else what the state still has, or else what the clone has.
func (s *Store) adopt(work string, p Persist, path string) error {
	kept := s.inState(work, persistDir, path)
	last, err := s.lastRun(work, p.Dir)
	if err != nil {
		return err
	}
	original, err := filepath.EvalSymlinks(filepath.Join(p.Clone, p.Dir, path))
	if err != nil && !absent(err) {
		return err
	}
	inClone := err == nil && p.Clone != ""
	switch {
	case last != nil && (s.wrote(last, path) || !kept.taken() && !inClone):
		if kept.taken() {
			if err := s.setAside(work, path); err != nil {
				return err
			}
		}
		// A crash before the path is known does this again, so the ledger need only be open if the bot runs.
		running := s.running[last.dir] > 0
		last.Paths[path], last.Open = false, last.Open || running
		if err := s.collectPath(last, path, running); err != nil {
			return err
		}
		return s.saveLedger(last)
	case !kept.taken() && inClone:
		return s.copyInto(spot{filepath.Dir(original), filepath.Base(original)}, kept)
	}
	return nil
}

// lastRun returns the ledger of the release in which the bot last ran on a state, or nil.
func (s *Store) lastRun(work, botDir string) (*ledger, error) {
	for _, in := range s.Record().installs() {
		if in.Work != work || in.Built == nil {
			continue
		}
		l, err := s.ledger(in.Dir)
		if err != nil {
			return nil, err
		}
		if l.ran() {
			if l.Work = work; l.Since.IsZero() {
				l.BotDir = botDir
			}
			return l, nil
		}
	}
	return nil, nil //nolint:nilnil // the bot has never run
}

// place makes a path in a release lead to the data, and reports whether there is any. Give is for
// a plain file.
func (s *Store) place(in Install, l *ledger, path string, sow bool, give func(from, to spot) error) (bool, error) {
	at, kept := s.inRelease(l, path), s.inState(in.Work, persistDir, path)
	seed := spot{s.path(workDir, in.Cache), filepath.Join(seedDir, path)}
	_, placed := l.Paths[path]
	var err error
	switch {
	case placed || !at.taken() || at.leadsToData(path) || sameFile(at, kept):
	case s.wrote(l, path): // before the path was in bot.persist, and another release has gone on since
		err = s.rescue(l, withSidecars(at))
	default: // it is the repository's, or the build's
		if err = seed.remove(); err == nil {
			err = moveWithSidecars(at, seed)
		}
	}
	if err == nil && (sow || !kept.taken() && !s.inState(in.Work, persistDir).taken()) {
		err = s.sow(seed, kept)
	}
	if err != nil {
		return false, err
	}
	info, err := kept.stat()
	if err != nil {
		return false, err
	}
	shared := info != nil && (info.IsDir() || info.Mode().IsRegular() && kept.isSQLite())
	if shared && at.target() == kept.path() {
		return true, nil
	}
	if err := removeWithSidecars(at); err != nil || info == nil {
		return false, err
	}
	if shared { // SQLite follows the link, and keeps its sidecars beside the database
		return true, at.symlink(kept.path())
	}
	for _, suffix := range append(sidecarsOf(kept), "") {
		if err == nil && kept.plus(suffix).taken() {
			err = give(kept.plus(suffix), at.plus(suffix))
		}
	}
	return true, err
}

// sow adds to the data what a release came with and the data lacks. The release keeps its seeds,
// since a copy of the state may be made afresh.
func (s *Store) sow(seed, kept spot) error {
	from, err := seed.stat()
	if from == nil {
		return err
	}
	to, err := kept.stat()
	switch {
	case err != nil:
		return err
	case to == nil:
		return s.copyInto(seed, kept)
	case !from.IsDir() || !to.IsDir():
		return nil
	}
	children, err := seed.children()
	for _, name := range children {
		if err == nil && !seed.child(name).isSidecar() {
			err = s.sow(seed.child(name), kept.child(name))
		}
	}
	return err
}

func sameFile(a, b spot) bool {
	first, _ := a.stat()
	second, _ := b.stat()
	return first != nil && second != nil && os.SameFile(first, second)
}

func withSidecars(p spot) (names []string) {
	for _, suffix := range append(sidecarsOf(p), "") {
		if p.plus(suffix).taken() {
			names = append(names, p.name+suffix)
		}
	}
	return names
}

// Unshared returns a path that the live bot cannot share with a second one, or "" if there is none.
// Only SQLite is known to keep two writers apart: a bot may hold any other file in memory, and write
// it back over what the other has written.
func (s *Store) Unshared(p Persist) string {
	s.dataMu.Lock()
	defer s.dataMu.Unlock()
	l, err := s.ledger(s.Record().Live.Dir)
	if err != nil {
		l = &ledger{}
	}
	paths := slices.Clone(p.Paths)
	for path := range l.Paths {
		paths = append(paths, path)
	}
	for _, path := range paths {
		at, kept := s.inRelease(l, path), s.inState(l.Work, persistDir, path)
		if at.target() != kept.path() || at.hasSidecar() || !onlySQLite(kept) {
			return path
		}
	}
	return ""
}

// onlySQLite reports whether a spot is a database, or a folder of those.
func onlySQLite(p spot) bool {
	info, _ := p.stat()
	if info == nil || info.Mode()&fs.ModeDir == 0 {
		return p.isSQLite()
	}
	children, _ := p.children()
	found := false
	for _, name := range children {
		if !placeholder(name) && !p.child(name).isSidecar() {
			if found = onlySQLite(p.child(name)); !found {
				break
			}
		}
	}
	return found
}

// placeholder reports whether a file is there only so that git has its folder.
func placeholder(name string) bool {
	return name == ".gitkeep" || name == ".keep" || name == ".gitignore"
}
