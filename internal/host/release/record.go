package release

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/bwaa-net/bwaa/netcache"
)

const (
	recordFormat = 1
	maxRefusals  = 200
	maxRetired   = 100
)

// An Install is one commit, checked out to be run.
type Install struct {
	netcache.Release
	Tree netcache.Head `json:"tree,omitempty"`
	Dir  string        `json:"dir"` // in releases/
	// Work is the folder in work/ that holds its state, which accepted releases hand on. Cache is
	// the one that holds its home and temporary folders, which are its own: a build may install there.
	Work  string `json:"work"`
	Cache string `json:"cache"`
	// Built is the command that built it, or nil until it is built. BuiltIn is where data_dir was
	// then, since a build may write down its own path.
	Built   *string `json:"built"`
	BuiltIn string  `json:"built_in,omitempty"`
	BotDir  string  `json:"bot_dir,omitempty"` // bot.dir, when it was built

	Tried bool   `json:"tried,omitempty"` // by this host, so that trial.env applies
	PR    *int   `json:"pr,omitempty"`    // set for unmerged code
	Trial string `json:"trial,omitempty"` // whose verdict unaccepted code runs on
}

// Accepted returns the release of a commit that carries nothing unmerged.
func Accepted(head netcache.Head) netcache.Release { return netcache.Release{Head: head, Home: head} }

// A Record is what a host remembers. Live changes only once the new release has proved
// itself, so a start after any crash runs the last good one.
//
// Copies of a Record share what it points to, so an edit replaces those and never changes them.
type Record struct {
	Format int           `json:"format"`
	Clone  netcache.Head `json:"clone"` // the clone's HEAD at the last start
	Serial int           `json:"serial"`

	Live     Install  `json:"live"`
	Home     *Install `json:"home,omitempty"`     // while Live is a trial HEAD
	Previous *Install `json:"previous,omitempty"` // what a rollback goes to
	Aside    string   `json:"aside,omitempty"`    // the last trial's folder in work/, for inspection
	Retired  []string `json:"retired,omitempty"`  // the folders in work/ that once held the accepted state

	Refusals []Refusal     `json:"refusals,omitempty"`
	Stumbled netcache.Head `json:"stumbled,omitempty"` // a move that has had its first try
	ByHand   netcache.Head `json:"by_hand,omitempty"`  // the commit that the operator last chose

	Watch Watch `json:"watch,omitzero"`
	// Broken is the late report on a release that the host has yet to leave, or whose
	// predecessor has yet to prove itself.
	Broken *netcache.Report `json:"broken,omitempty"`

	Done     string             `json:"done,omitempty"`
	Owed     *netcache.Report   `json:"owed,omitempty"`
	Reported *netcache.Report   `json:"reported,omitempty"` // on Done, once a clerk has taken it
	Late     []*netcache.Report `json:"late,omitempty"`     // until a clerk that understands them has them
}

// A Refusal says why the host will not go to a commit unasked.
type Refusal struct {
	Head   netcache.Head `json:"head"`
	Reason string        `json:"reason"`
}

// Accepted returns the last accepted install.
func (r *Record) Accepted() Install {
	if r.Home != nil {
		return *r.Home
	}
	return r.Live
}

// Arrive makes in the live install.
func (r *Record) Arrive(in Install) {
	home := r.Accepted()
	if r.Live.Parked() && r.Live.Work != in.Work {
		r.Aside = r.Live.Work
	}
	r.Live, r.Home = in, nil
	r.Forgive(in.Head)
	if in.Parked() {
		r.Home = &home
		return
	}
	if home.Work != in.Work {
		r.Retired = appendBounded(r.Retired, home.Work, maxRetired)
	}
	if home.Head != in.Head {
		r.Watch, r.Broken = Watch{}, nil
		if home.Built != nil {
			r.Previous = &home
		}
	}
}

// Advance is Arrive for a step forward, after which an accepted release is under watch.
func (r *Record) Advance(in Install, watch time.Duration) {
	left := r.Accepted().Head
	r.Arrive(in)
	if !in.Parked() && in.Head != left && r.Previous != nil && watch > 0 {
		r.Watch = Watch{Until: time.Now().UTC().Add(watch)}
	}
}

// Retreat goes back to the previous release, for good, on the present state.
func (r *Record) Retreat() {
	previous, broken := *r.Previous, r.Broken
	previous.Work = r.Accepted().Work
	r.Arrive(previous)
	r.Previous, r.Broken = nil, broken
}

// Refuse keeps the host from going to a commit unasked.
func (r *Record) Refuse(head netcache.Head, reason string) {
	r.Forgive(head)
	r.Refusals = appendBounded(r.Refusals, Refusal{head, reason}, maxRefusals)
}

// Forgive undoes Refuse.
func (r *Record) Forgive(head netcache.Head) {
	r.Refusals = slices.DeleteFunc(slices.Clone(r.Refusals), func(old Refusal) bool { return old.Head == head })
}

// Refused returns the reasons by commit.
func (r *Record) Refused() map[netcache.Head]string {
	reasons := make(map[netcache.Head]string, len(r.Refusals))
	for _, refusal := range r.Refusals {
		reasons[refusal.Head] = refusal.Reason
	}
	return reasons
}

// AddLate holds a late report for the clerk, in place of any earlier one on that commit.
func (r *Record) AddLate(report netcache.Report) {
	others := slices.DeleteFunc(slices.Clone(r.Late), func(old *netcache.Report) bool { return old.Job == report.Job })
	r.Late = appendBounded(others, &report, maxRefusals)
}

// Acknowledge drops a report that the clerk has taken.
func (r *Record) Acknowledge(report *netcache.Report) {
	if r.Owed == report {
		r.Owed, r.Reported = nil, report
	}
	r.Late = slices.DeleteFunc(slices.Clone(r.Late), func(late *netcache.Report) bool { return late == report })
}

// draft names the folders for a new install, whose state is in the given folder of work/ or,
// if that is empty, in its own.
func (r *Record) draft(release netcache.Release, work string) Install {
	r.Serial++
	own := strconv.Itoa(r.Serial)
	return Install{Release: release, Dir: own + "-" + release.Head.Short(), Work: cmp.Or(work, own), Cache: own}
}

// appendBounded returns a new list that ends with item, and has lost its oldest if it was full.
func appendBounded[T any](list []T, item T, limit int) []T {
	return slices.Concat(list[max(0, len(list)+1-limit):], []T{item})
}

// A Watch is how an accepted release has fared since it went live. The zero Watch is over.
type Watch struct {
	Until   time.Time `json:"until"`
	Crashes int       `json:"crashes,omitempty"`
	Exited  bool      `json:"exited,omitempty"` // it has had its one clean exit
}

// Active reports whether the release is still under watch.
func (w Watch) Active() bool { return time.Now().Before(w.Until) }

// CountExit notes that the bot has ended, and reports whether that was once too often.
func (w *Watch) CountExit(clean bool) (broken bool) {
	if clean && !w.Exited {
		w.Exited = true
		return false
	}
	w.Crashes++
	return w.Crashes > 1
}
