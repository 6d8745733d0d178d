// Package forge says what bwaa needs from the site that hosts a repository. Each kind of forge is a
// package below this one, and the work on pull requests and channels knows only these interfaces.
//
// Every method is safe for concurrent use, and its error names the operation. A write first waits
// for room in the node's budget, as Urgent unless it is given a Priority.
package forge

import (
	"context"
	"time"

	"github.com/bwaa-net/bwaa/netcache"
)

// Pulls is what the clerk's work on pull requests needs.
type Pulls interface {
	Site
	People
	// OpenPulls returns a list that is empty until it is refreshed.
	OpenPulls() PullList
	// Pull reads one pull request. That it has been deleted is a state, and no error.
	Pull(ctx context.Context, number int) (Pull, error)
	// PullOfCommit returns the pull request whose merge brought a commit, or 0 if none did.
	PullOfCommit(context.Context, netcache.Head) (int, error)
	CommentOnPull(ctx context.Context, p Priority, number int, body string) (id int64, err error)
	SetStatus(ctx context.Context, p Priority, head netcache.Head, name string, status Status) error
	// MergeTerms applies the repository's rules to a commit of a pull request, as they would apply to
	// a writer who cannot override them. It fails with ErrConflict if the pull request has moved on.
	MergeTerms(context.Context, netcache.PullRef) (MergeTerms, error)
	// CoAuthors lists, as "Name <address>", everyone whom a pull request's commits name as author or co-author.
	// It may repeat them, and pass on what is malformed: Credit sees to both.
	CoAuthors(ctx context.Context, number int) ([]string, error)
	// Merge fails with ErrConflict if the pull request has moved on from that commit, and with
	// ErrQueued if the merge is not made at once.
	Merge(ctx context.Context, ref netcache.PullRef, method MergeMethod, message string) error
	ClosePull(ctx context.Context, number int) error
}

// Issues is what the bwaadcast channels need.
type Issues interface {
	Site
	Issue(ctx context.Context, number int) (Issue, error)
	// IssuesBy lists the open issues that an account made, oldest first.
	IssuesBy(ctx context.Context, login string) ([]Issue, error)
	// CreateIssue opens one for a channel, whose name is for the error.
	CreateIssue(ctx context.Context, channel, title, body string) (number int, err error)
	CommentOnIssue(ctx context.Context, p Priority, number int, body string) (id int64, err error)
	CloseIssue(ctx context.Context, number int) error
}

// A Site is one account's access to one repository.
type Site interface {
	// Login returns the name of the account.
	Login(context.Context) (string, error)
	Repository(context.Context) (Repository, error)
	// Comments lists those on an issue or pull request, oldest first. Unless since is zero, it leaves
	// out those that have not changed since then.
	Comments(ctx context.Context, number int, since time.Time) ([]Comment, error)
	EditComment(ctx context.Context, p Priority, id int64, body string) error
	// Delay returns how long a write of that priority would have to wait.
	Delay(Priority) time.Duration
}

// People says who has a say in the repository.
type People interface {
	// CanWrite reports whether a user may push. It fails with ErrNotFound if there is no such user.
	CanWrite(context.Context, User) (bool, error)
	// Stargazers returns the IDs of them all, or an error, which is ErrTooMany if the list is too long to read.
	Stargazers(context.Context) (map[int64]bool, error)
	// HasStarred asks about one user, for a repository with too many stargazers.
	HasStarred(context.Context, User) (bool, error)
}

// A PullList follows the open pull requests. Unlike the rest, it is for one goroutine.
type PullList interface {
	Refresh(context.Context) error
	// Open returns them by number. The caller must not change the map.
	Open() map[int]Pull
	// Add puts back one that turned out to be open, since a forge's lists may lag.
	Add(Pull)
}
