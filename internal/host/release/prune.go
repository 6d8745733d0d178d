package release

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/folder"
	"github.com/bwaa-net/bwaa/internal/base/logfile"
	"github.com/bwaa-net/bwaa/netcache"
)

// keptLogs is how many pull requests' logs a host keeps.
const keptLogs = 20

// Prune deletes the folders that the record no longer names, and the oldest logs. It returns
// the commits that are still needed.
func (s *Store) Prune() ([]netcache.Head, error) {
	// The listings come first, so that a folder which is drafted meanwhile is in neither.
	releases, works := append(names(s.path(releasesDir)), s.ledgerDirs()...), names(s.path(workDir))
	r, kept := s.inUse()
	heads := []netcache.Head{r.Clone}
	whole := []string{r.Aside}
	stateOnly := slices.Concat(r.Retired, []string{r.Live.Work, r.Accepted().Work})
	for _, in := range kept {
		releases = slices.DeleteFunc(releases, func(name string) bool { return name == in.Dir })
		heads, whole = append(heads, in.Head), append(whole, in.Cache)
	}
	var err error
	for _, dir := range slices.Compact(slices.Sorted(slices.Values(releases))) {
		err = errors.Join(err, s.Discard(dir))
	}
	for _, work := range works {
		switch dir := s.path(workDir, work); {
		case slices.Contains(whole, work):
		case slices.Contains(stateOnly, work): // the state has outlived the release that began it
			others := slices.DeleteFunc(names(dir), func(name string) bool { return name == stateDir })
			err = errors.Join(err, removeAll(dir, others))
		default:
			err = errors.Join(err, folder.Remove(dir))
		}
	}
	return heads, errors.Join(err, s.pruneLogs())
}

func (s *Store) inUse() (r *Record, list []Install) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r = s.Record()
	for _, in := range r.installs() {
		list = append(list, *in)
	}
	for in := range s.spared {
		list = append(list, *in)
	}
	return r, list
}

func names(dir string) (list []string) {
	entries, _ := os.ReadDir(dir) // Mend warns of a folder that is not there
	for _, e := range entries {
		list = append(list, e.Name())
	}
	return list
}

func removeAll(dir string, names []string) (err error) {
	for _, name := range names {
		err = errors.Join(err, folder.Remove(filepath.Join(dir, name)))
	}
	return err
}

func (s *Store) pruneLogs() (err error) {
	var prs []int
	written := map[int]time.Time{}
	for _, name := range names(s.path(logsDir)) {
		var pr int
		_, _ = fmt.Sscanf(name, "pr-%d", &pr)
		path := LogPath(s.dir, pr)
		if info, err := os.Stat(path); err == nil && name == filepath.Base(path) {
			prs, written[pr] = append(prs, pr), info.ModTime()
		}
	}
	slices.SortFunc(prs, func(a, b int) int { return written[b].Compare(written[a]) })
	for _, pr := range prs[min(keptLogs, len(prs)):] {
		err = errors.Join(err, logfile.Remove(LogPath(s.dir, pr)))
	}
	return err
}
