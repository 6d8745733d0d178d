package trial

import (
	"cmp"
	"fmt"
	"iter"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/bwaa-net/bwaa/internal/durable"
	"github.com/bwaa-net/bwaa/netcache"
)

// What a host keeps in the data folder.
const (
	recordFile  = "host.json"
	hintFile    = "hint.json"
	releasesDir = "releases" // a checkout for each install
	workDir     = "work"     // generations of the folders that outlive a release
	logsDir     = "logs"
	sharedDir   = "shared" // what the bot may read of the node's

	stateDir = "state" // within a generation
	homeDir  = "home"
	tmpDir   = "tmp"
)

const (
	recordFormat = 1
	maxRefusals  = 200
)

// An install is one commit, checked out to be run.
type install struct {
	netcache.Release
	Tree netcache.Head `json:"tree,omitempty"`
	Dir  string        `json:"dir"` // in releasesDir
	// Work is the generation that holds its state, which accepted releases hand on. Cache
	// holds its home and temporary folders, which are its own: a build may install there.
	Work  string `json:"work"`
	Cache string `json:"cache"`
	// Built is the command that built it, or nil until it is built.
	Built *string `json:"built"`
	Tried bool    `json:"tried,omitempty"` // by this host, so that trial.env applies
	PR    *int    `json:"pr,omitempty"`    // set for unmerged code
}

// A record is what a host remembers. Live changes only once the new release has
// proved itself, so a start after any crash runs the last good one.
type record struct {
	Format int           `json:"format"`
	Clone  netcache.Head `json:"clone"` // the clone's HEAD at the last start
	Serial int           `json:"serial"`

	Live     install  `json:"live"`
	Home     *install `json:"home,omitempty"`     // while Live is a trial HEAD
	Previous *install `json:"previous,omitempty"` // what bwaa rollback goes to
	Aside    string   `json:"aside,omitempty"`    // the last trial's generation, for inspection

	Refusals []refusal     `json:"refusals,omitempty"`
	Stumbled netcache.Head `json:"stumbled,omitempty"` // a move that has had its first try

	Done string           `json:"done,omitempty"`
	Owed *netcache.Report `json:"owed,omitempty"`
}

type refusal struct {
	Head   netcache.Head `json:"head"`
	Reason string        `json:"reason"`
}

// home returns the last accepted install.
func (r *record) home() install {
	if r.Home != nil {
		return *r.Home
	}
	return r.Live
}

// arrive makes in the live install.
func (r *record) arrive(in install) {
	home := r.home()
	if r.Live.Parked() && r.Live.Work != in.Work {
		r.Aside = r.Live.Work
	}
	r.Live, r.Home = in, nil
	switch {
	case in.Parked():
		r.Home = &home
	case home.Head != in.Head && home.Built != nil:
		r.Previous = &home
	}
	r.forgive(in.Head)
}

func (r *record) refuse(head netcache.Head, reason string) {
	r.forgive(head)
	r.Refusals = append(r.Refusals[max(0, len(r.Refusals)+1-maxRefusals):], refusal{head, reason})
}

func (r *record) forgive(head netcache.Head) {
	r.Refusals = slices.DeleteFunc(slices.Clone(r.Refusals), func(old refusal) bool { return old.Head == head })
}

func (r *record) refusals() iter.Seq2[netcache.Head, string] {
	return func(yield func(netcache.Head, string) bool) {
		for _, f := range r.Refusals {
			if !yield(f.Head, f.Reason) {
				return
			}
		}
	}
}

// draft names the folder for a new install, which works in the given generation or,
// if that is empty, in a new one.
func (r *record) draft(release netcache.Release, work string) install {
	r.Serial++
	own := strconv.Itoa(r.Serial)
	return install{Release: release, Dir: own + "-" + release.Head.Short(), Work: cmp.Or(work, own), Cache: own}
}

func accepted(head netcache.Head) netcache.Release { return netcache.Release{Head: head, Home: head} }

func (h *Host) record() record {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.rec
}

// edit changes the record and writes it to disk. If the disk fails, the host carries
// on from memory and says so; a crash then returns it to an earlier good release.
func (h *Host) edit(change func(*record)) {
	h.set(func() {
		change(&h.rec)
		err := durable.WriteJSON(filepath.Join(h.dir, recordFile), h.rec)
		h.opts.Health.Set("host-record", "cannot record which release is live", err)
	})
}

func (h *Host) releasePath(in install) string { return filepath.Join(h.dir, releasesDir, in.Dir) }

// workPath returns an install's state, home or temporary folder.
func (h *Host) workPath(in install, sub string) string {
	if sub == stateDir {
		return filepath.Join(h.dir, workDir, in.Work, sub)
	}
	return filepath.Join(h.dir, workDir, in.Cache, sub)
}

// writable lists the folders that an install's code may write.
func (h *Host) writable(in install) []string {
	return []string{h.releasePath(in), h.workPath(in, stateDir), h.workPath(in, homeDir), h.workPath(in, tmpDir)}
}

// LogPath returns the file in a data folder that has the output of the latest trial
// of a pull request, or with a negative number that of the bot.
func LogPath(dataDir string, pr int) string {
	if pr < 0 {
		return filepath.Join(dataDir, logsDir, "bot.log")
	}
	return filepath.Join(dataDir, logsDir, fmt.Sprintf("pr-%d.log", pr))
}
