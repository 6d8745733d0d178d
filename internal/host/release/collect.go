package release

import (
	"errors"
	"fmt"
	"maps"
)

// Collect brings a state up to date with what its bots have made or replaced at the paths of bot.persist.
func (s *Store) Collect(work string) error {
	s.dataMu.Lock()
	defer s.dataMu.Unlock()
	return s.collectAll(work)
}

// collectAll includes the releases that a killed node has left open.
func (s *Store) collectAll(work string) (err error) {
	for _, dir := range s.ledgerDirs() {
		l, readErr := s.ledger(dir)
		if err = errors.Join(err, readErr); readErr == nil && l.Open && l.Work == work {
			err = errors.Join(err, s.collect(dir))
		}
	}
	return err
}

// collect takes in one release's changes. If its bot has ended, they are the last.
func (s *Store) collect(dir string) error {
	l, err := s.ledger(dir)
	if err != nil || !l.Open {
		return err
	}
	running, before := s.running[dir] > 0, maps.Clone(l.Paths)
	for path := range l.Paths {
		if pathErr := s.collectPath(l, path, running); pathErr != nil {
			err = errors.Join(err, fmt.Errorf("%s: %w", path, pathErr))
		}
	}
	if l.Open = running || err != nil; !l.Open || !maps.Equal(before, l.Paths) {
		err = errors.Join(err, s.saveLedger(l))
	}
	return err
}

func (s *Store) collectPath(l *ledger, path string, running bool) error {
	at, kept := s.inRelease(l, path), s.inState(l.Work, persistDir, path)
	info, err := at.stat()
	if err != nil {
		return err
	}
	if info == nil {
		// A running bot may be about to put it back, and a release that is gone has deleted nothing.
		if l.Paths[path] && !running && kept.taken() && (spot{at.root, ".git/index"}).taken() {
			return s.setAside(l.Work, path)
		}
		return nil
	}
	l.Paths[path] = true
	if at.leadsToData(path) {
		if running || !at.hasSidecar() {
			return nil
		}
		return s.mirror(at, kept, sidecarsOf(at)) // of an SQLite that does not follow links
	}
	old, err := kept.stat()
	if old != nil && (old.IsDir() || info.IsDir()) {
		err = s.setAside(l.Work, path)
	}
	switch {
	case err != nil:
		return err
	case info.IsDir():
		return at.moveAndLink(kept)
	case !running || !at.isSQLite() && !at.hasSidecar():
		return s.mirror(at, kept, append(sidecarsOf(at, kept), ""))
	case sameFile(at, kept) || at.version() != kept.version() ||
		at.plus("-wal").version() != kept.plus("-wal").version():
		// An open database must not have two names, each with sidecars of its own.
		return s.copyInto(at, kept)
	}
	return nil
}

// mirror makes the files of the state, with those endings, the very ones of the release.
func (s *Store) mirror(at, kept spot, suffixes []string) error {
	for _, suffix := range suffixes {
		from, to := at.plus(suffix), kept.plus(suffix)
		var err error
		switch {
		case !from.taken() && suffix != "":
			err = to.remove()
		case !sameFile(from, to):
			err = staged(s.dir, func(stage spot) error {
				if err := from.linkTo(stage); err != nil {
					return err
				}
				return stage.moveTo(to)
			})
		}
		if err != nil && (from.taken() || !absent(err)) { // a running bot may have moved it meanwhile
			return err
		}
	}
	return nil
}

// setAside takes a path out of the data. The last of each stays, in case that was not what the bot meant.
func (s *Store) setAside(work, path string) error {
	aside := s.inState(work, formerPersistDir, path)
	if err := aside.remove(); err != nil {
		return err
	}
	return moveWithSidecars(s.inState(work, persistDir, path), aside)
}
