package forge

import "github.com/bwaa-net/bwaa/netcache"

// A Repository is the settings that matter to bwaa.
type Repository struct {
	DefaultBranch  string
	OfOrganisation bool
}

// A MergeMethod is a way of merging, by the forge's own name for it.
type MergeMethod string

// Squash makes one commit of a pull request, so its message has to name the co-authors.
const Squash MergeMethod = "squash"

// MergeTerms say whether a pull request may be merged now, and how.
type MergeTerms struct {
	// Waits is empty if it may. Otherwise it is plain text that completes "The vote waits: …", with no
	// full stop, such as "ann has requested changes".
	Waits  string
	Method MergeMethod // to be given to Merge
}

// A User is an account. The zero User is one that has been deleted.
type User struct {
	ID    int64 // logins get reused, and this does not
	Login string
}

// A Pull is a pull request. It equals an earlier copy of itself only if nothing has changed.
type Pull struct {
	Number    int
	State     PullState
	Head      netcache.Head
	Base      string
	Draft     bool
	Title     string
	Author    User
	OwnBranch bool  // its branch is in the repository, or in its author's own fork
	Updated   int64 // in Unix nanoseconds
}

// A PullState says whether a pull request has ended, and how.
type PullState int

// The states of a pull request.
const (
	Open PullState = iota
	Closed
	Merged
	Deleted
)

// An Issue is where a channel may be.
type Issue struct {
	Number   int
	Title    string
	Closed   bool
	Writable bool // it is neither locked nor full
}

// A Comment is on an issue or a pull request.
type Comment struct {
	ID     int64 // a later comment has a greater one
	Author User
	Body   string
	// Any writer can edit anyone's comment, so only an unedited one is surely its author's words.
	Edited bool
}

// A Status is the mark on a commit. The zero Status is none. The clerk stores it as JSON.
type Status struct {
	State       StatusState `json:"state,omitempty"`
	Description string      `json:"description,omitempty"`
	URL         string      `json:"url,omitempty"` // of the details
}

// A StatusState is the colour of a Status.
type StatusState string

// The states of a Status. Errored means that there is no verdict on the code.
const (
	Pending StatusState = "pending"
	Success StatusState = "success"
	Failure StatusState = "failure"
	Errored StatusState = "error"
)

// A Priority says how much of a node's budget a write may use. The less urgent leave some for the more urgent.
type Priority int

// The priorities.
const (
	Urgent Priority = iota // TRIALS, commit statuses, merges
	Normal                 // reports, DISPATCH, SYMPTOMS
	Bulk                   // BEHAVIOR, RANK, NETINIT
)
