package release

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/durable"
)

// A ledger says what the bot has done in one folder of releases/. It is kept where the bot cannot
// write, and apart from the record, which forgets a release before its folder is deleted.
type ledger struct {
	dir string // in releases/

	Work   string `json:"work"`
	BotDir string `json:"bot_dir,omitempty"`
	// Since is when the bot first ran here, so that what is newer is its doing.
	Since time.Time `json:"since,omitzero"`
	// CheckedOut is set for a release whose first start an older build did not note.
	CheckedOut time.Time `json:"checked_out,omitzero"`
	// Paths are those of bot.persist. True says that the release has had something there.
	Paths map[string]bool `json:"paths,omitempty"`
	// Open says that the release has the last word on its paths, until they are collected once more
	// with the bot stopped. Otherwise the state has.
	Open bool `json:"open,omitempty"`

	Unmerged bool `json:"unmerged,omitempty"`
	Scratch  bool `json:"scratch,omitempty"` // a shadow, or unmerged code that has not passed
}

func (l *ledger) ran() bool { return !l.Since.IsZero() || !l.CheckedOut.IsZero() }

// firstRun is no later than the bot's first write.
func (l *ledger) firstRun() time.Time {
	if l.CheckedOut.IsZero() {
		return l.Since
	}
	return l.CheckedOut
}

func (s *Store) ledgerPath(dir string) string { return s.path(ledgersDir, dir+".json") }

// ledger returns that of a folder of releases/. Without one, all that is newer than the checkout
// may be the bot's.
func (s *Store) ledger(dir string) (*ledger, error) {
	l := &ledger{dir: dir}
	found, err := durable.ReadJSON(s.ledgerPath(dir), l)
	if _, unreadable := errors.AsType[*os.PathError](err); unreadable {
		return nil, err
	}
	if !found || err != nil {
		l = &ledger{dir: dir}
		if index, err := os.Lstat(s.path(releasesDir, dir, ".git", "index")); err == nil {
			l.CheckedOut = index.ModTime()
		}
	}
	if l.Paths == nil {
		l.Paths = map[string]bool{}
	}
	return l, nil
}

func (s *Store) saveLedger(l *ledger) error {
	if err := os.MkdirAll(s.path(ledgersDir), 0o700); err != nil {
		return err
	}
	return durable.WriteJSON(s.ledgerPath(l.dir), l)
}

// ledgerDirs lists the folders of releases/ that have a ledger.
func (s *Store) ledgerDirs() (dirs []string) {
	for _, name := range names(s.path(ledgersDir)) {
		if dir, is := strings.CutSuffix(name, ".json"); is {
			dirs = append(dirs, dir)
		}
	}
	return dirs
}

// inRelease is where the bot looks for a path of bot.persist, and inState where that is kept.
func (s *Store) inRelease(l *ledger, path string) spot {
	return spot{s.path(releasesDir, l.dir), filepath.Join(l.BotDir, path)}
}

func (s *Store) inState(work string, names ...string) spot {
	return spot{s.path(workDir, work, stateDir), filepath.Join(names...)}
}

// knownPaths returns bot.persist as a state has last seen it. The list travels with each copy of the state.
func (s *Store) knownPaths(work string) []string {
	return strings.FieldsFunc(s.inState(work, knownFile).head(1<<17), func(r rune) bool { return r == '\n' })
}

func (s *Store) setKnownPaths(work string, paths []string) error {
	if slices.Equal(s.knownPaths(work), paths) {
		return nil
	}
	return staged(s.dir, func(stage spot) error {
		if err := durable.WriteBytes(stage.path(), []byte(strings.Join(paths, "\n")+"\n")); err != nil {
			return err
		}
		return stage.moveTo(s.inState(work, knownFile))
	})
}
