package release

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/bwaa-net/bwaa/internal/base/durable"
)

// Export calls use with a folder that has a copy of accepted code's data, by the paths of bot.persist.
// The node may be running, in another process.
func Export(dataDir string, use func(dir string) error) error {
	s := &Store{dir: dataDir}
	var r Record
	if found, err := durable.ReadJSON(s.path(recordFile), &r); !found || err != nil {
		return err
	}
	in := r.Accepted()
	paths := s.knownPaths(in.Work)
	l, err := s.ledger(in.Dir)
	if err != nil || len(paths) == 0 {
		return err
	}
	return staged(dataDir, func(stage spot) error {
		for _, path := range paths {
			if !filepath.IsLocal(path) {
				continue
			}
			from, to := s.inState(in.Work, persistDir, path), stage.child(path)
			if at := s.inRelease(l, path); l.Open && at.taken() && !at.leadsToData(path) {
				from = at // the node may not have collected it yet
			}
			parent, err := to.parent()
			if err != nil {
				return err
			}
			if err := errors.Join(parent.Close(), from.snapshot(to)); err != nil {
				return err
			}
		}
		return use(stage.path())
	})
}

// Import moves a folder like Export's into a data folder that has no state yet, and no running node.
func Import(dataDir, dir string) error {
	s := &Store{dir: dataDir}
	if len(names(s.path(workDir))) > 0 || exists(s.path(recordFile)) {
		return fmt.Errorf("%s already has a bot's state, which a restore never overwrites; move the folder away first",
			dataDir)
	}
	const work = "1"
	to := s.inState(work, persistDir)
	if err := errors.Join(os.MkdirAll(to.root, 0o700), os.Rename(dir, to.path())); err != nil {
		return err
	}
	return link(s.path(stateLink), filepath.Join(workDir, work, stateDir))
}
