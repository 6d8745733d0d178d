package release

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/base/folder"
)

const (
	namedFiles    = 5 // in a warning
	rescuedTrials = 5
	trialSuffix   = "-unmerged"
)

// caches are the folders that tools fill as a bot runs, and cacheMarks the files that mark others.
var (
	caches     = []string{".git", "node_modules", "__pycache__", ".cache", ".next", ".nuxt", ".turbo", ".gradle"}
	cacheMarks = []string{"CACHEDIR.TAG", "pyvenv.cfg"}
)

// A search finds what a bot has written in a release.
type search struct {
	root  string
	since time.Time
	skip  []string
}

// written lists what is new at a name. A folder that holds nothing else stands for all that is in
// it. Old says that there is something else.
func (s search) written(name string, inChangedDir bool) (found []string, old bool) {
	path, base := filepath.Join(s.root, name), filepath.Base(name)
	var stat unix.Stat_t
	if slices.Contains(s.skip, name) || slices.Contains(caches, base) {
		return nil, true
	}
	if unix.Lstat(path, &stat) != nil {
		return nil, false
	}
	changed := time.Unix(stat.Mtim.Unix()).After(s.since)
	if kind := stat.Mode & unix.S_IFMT; kind != unix.S_IFDIR {
		// A file that was moved or unpacked here may have an old time.
		arrived := inChangedDir && stat.Nlink == 1 && time.Unix(stat.Ctim.Unix()).After(s.since)
		if ext := filepath.Ext(base); kind != unix.S_IFREG || ext == ".pyc" || ext == ".pid" || !changed && !arrived {
			return nil, !placeholder(base)
		}
		return []string{name}, false
	}
	children := names(path)
	marked := slices.ContainsFunc(cacheMarks, func(mark string) bool { return slices.Contains(children, mark) })
	if marked && name != "." {
		return nil, true
	}
	for _, child := range children {
		more, other := s.written(filepath.Join(name, child), changed)
		found, old = append(found, more...), old || other
	}
	if len(found) > 0 && !old && name != "." {
		found = []string{name}
	}
	return found, old
}

// unkept lists what the bot has written in a release since a time, and no state has.
func (s *Store) unkept(l *ledger, since time.Time, collected bool) []string {
	if since.IsZero() {
		return nil
	}
	all := search{root: s.path(releasesDir, l.dir), since: since}
	for path := range l.Paths {
		for _, suffix := range append([]string{""}, sidecars...) {
			if collected {
				all.skip = append(all.skip, filepath.Join(l.BotDir, path+suffix))
			}
		}
	}
	found, _ := all.written(".", false)
	return found
}

// wrote reports whether the bot has written to a path of its own in a release.
func (s *Store) wrote(l *ledger, path string) bool {
	at := s.inRelease(l, path)
	return l.ran() && slices.ContainsFunc(withSidecars(at), func(name string) bool {
		found, _ := search{root: at.root, since: l.firstRun()}.written(name, true)
		return len(found) > 0
	})
}

// Begin empties the folder of an install for a checkout.
func (s *Store) Begin(in Install) error {
	if err := s.Discard(in.Dir); err != nil {
		return err
	}
	return s.saveLedger(&ledger{dir: in.Dir, Work: in.Work, Unmerged: in.PR != nil, Scratch: in.PR != nil})
}

// BeginShadow is for a shadow that is to be a copy of an install.
func (s *Store) BeginShadow(in, of Install) error {
	s.dataMu.Lock()
	defer s.dataMu.Unlock()
	l, err := s.ledger(of.Dir)
	if err != nil {
		return err
	}
	seeds := spot{s.path(workDir, of.Cache), seedDir}
	if err := seeds.snapshot(spot{s.path(workDir, in.Cache), seedDir}); err != nil {
		return err
	}
	return s.saveLedger(&ledger{dir: in.Dir, Work: in.Work, BotDir: l.BotDir, Paths: l.Paths, Scratch: true})
}

// MarkScratch notes that nothing that a bot writes in an install is worth keeping.
func (s *Store) MarkScratch(in Install) error {
	s.dataMu.Lock()
	defer s.dataMu.Unlock()
	l, err := s.ledger(in.Dir)
	if err != nil || l.Scratch {
		return err
	}
	l.Scratch = true
	return s.saveLedger(l)
}

// Passed notes that an install has become the live one, so that what its bot writes is worth keeping.
func (s *Store) Passed(in Install) {
	s.dataMu.Lock()
	defer s.dataMu.Unlock()
	if l, err := s.ledger(in.Dir); err == nil && l.Scratch {
		l.Scratch = false
		_ = s.saveLedger(l) // a disk that refuses this has its own warning
	}
}

// Discard deletes a folder of releases/, once what the bot has written there is safe.
func (s *Store) Discard(dir string) error {
	if err := s.salvage(dir); err != nil {
		return fmt.Errorf("saving what the bot wrote in %s: %w", s.path(releasesDir, dir), err)
	}
	if err := folder.Remove(s.path(releasesDir, dir)); err != nil {
		return err
	}
	if err := os.Remove(s.ledgerPath(dir)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (s *Store) salvage(dir string) error {
	s.dataMu.Lock()
	defer s.dataMu.Unlock()
	collected := s.collect(dir) == nil
	l, err := s.ledger(dir)
	if err != nil || l.Scratch {
		return err
	}
	return s.rescue(l, s.unkept(l, l.firstRun(), collected))
}

// rescue moves files out of a release, to where only the operator deletes them.
func (s *Store) rescue(l *ledger, files []string) error {
	if len(files) == 0 {
		return nil
	}
	dir := l.dir
	if l.Unmerged {
		dir += trialSuffix
	}
	for _, name := range files {
		to := spot{s.dir, filepath.Join(rescuedDir, dir, name)}
		for n := 2; exists(to.path()); n++ {
			to.name = filepath.Join(rescuedDir, dir+"."+strconv.Itoa(n), name)
			if n > 100 {
				return fmt.Errorf("%s is in the way", to.path())
			}
		}
		if err := (spot{s.path(releasesDir, l.dir), name}).moveTo(to); err != nil {
			return err
		}
	}
	trials := slices.DeleteFunc(s.rescued(), func(name string) bool { return !strings.HasSuffix(name, trialSuffix) })
	defer s.warnOfRescued()
	return removeAll(s.path(rescuedDir), trials[:max(0, len(trials)-rescuedTrials)])
}

// rescued lists the folders of rescued/, oldest first.
func (s *Store) rescued() []string {
	dirs := names(s.path(rescuedDir))
	slices.SortStableFunc(dirs, func(a, b string) int { return cmp.Compare(serialOf(a), serialOf(b)) })
	return dirs
}

func serialOf(dir string) int {
	digits, _, _ := strings.Cut(dir, "-")
	n, _ := strconv.Atoi(digits)
	return n
}

func (s *Store) warnOfRescued() {
	dirs := s.rescued()
	if len(dirs) == 0 {
		s.health.Clear("rescued")
		return
	}
	last := dirs[len(dirs)-1]
	s.health.Warn("rescued", "files that the bot wrote beside its code were moved out of old releases to %s, "+
		"most recently %s in %s; take what you need and delete that folder "+
		"(of unmerged code, only the last %d releases stay there)",
		s.path(rescuedDir), someOf(names(s.path(rescuedDir, last))), last, rescuedTrials)
}

// WarnOfUnkept looks for files that the bot has written beside its code, and that the next release will lack.
func (s *Store) WarnOfUnkept() {
	s.warnOfRescued()
	for i, in := range s.Record().installs() {
		l, err := s.ledger(in.Dir)
		if err != nil {
			return
		}
		var files []string
		for _, name := range s.unkept(l, l.Since, true) {
			if !(spot{s.path(releasesDir, l.dir), name}).isSidecar() {
				name, _ = filepath.Rel(filepath.Join(".", l.BotDir), name)
				files = append(files, name)
			}
		}
		switch {
		case len(files) == 0:
			continue
		case i == 0:
			s.health.Warn("unkept", "the bot has written %s beside its code, where the next release will not find it; "+
				"to keep it, list it in bot.persist and run bwaa reload", someOf(files))
		default:
			s.health.Warn("unkept", "an earlier release wrote %s in %s, which the live one does not use; "+
				"bot.persist lists what is to outlive a release", someOf(files), s.inRelease(l, "").path())
		}
		return
	}
	s.health.Clear("unkept")
}

func someOf(files []string) string {
	var quoted []string
	for _, name := range files[:min(len(files), namedFiles)] {
		quoted = append(quoted, strconv.Quote(clip.Line(name, 80)))
	}
	if len(files) > namedFiles {
		quoted = append(quoted, "more")
	}
	return strings.Join(quoted, ", ")
}
