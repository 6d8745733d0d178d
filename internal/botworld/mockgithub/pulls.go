package mockgithub

import (
	"cmp"
	"errors"
	"strconv"

	gh "github.com/google/go-github/v60/github"
)

// A Pull is what makes an issue a pull request.
type Pull struct {
	Head   string // its commit
	Base   string // default: the default branch
	Fork   string // whose fork its branch is in, if it is not in the repository
	Draft  bool
	Merged bool

	State   string // its mergeable_state, if the rules are not to decide that
	Commits []Commit
	Queued  bool   // it is in the merge queue
	Method  string // by which the API merged it
	Message string // that the API was given for the merge

	reviews []review
	checks  []checkRun
	ticket  string // of its last merge in the background
	result  asyncMerge
	fork    *account
	commit  string // that merged it
}

// OpenPull opens a pull request, and returns its number. Prepare is called with that
// number before anyone can see the pull request, to make its ref.
func (s *Server) OpenPull(login, title string, p Pull, prepare func(number int) error) (number int, err error) {
	s.change(func() {
		if prepare != nil {
			if err = prepare(len(s.issues) + 1); err != nil {
				return
			}
		}
		i := s.newIssue(s.user(login), title, "")
		if p.Base = cmp.Or(p.Base, s.branch); p.Fork != "" {
			p.fork = s.user(p.Fork)
		}
		i.pull, number = &p, i.number
		s.pullEvent(i, "opened")
	})
	return number, err
}

// UpdatePull changes a pull request, as a push does.
func (s *Server) UpdatePull(number int, change func(*Pull)) {
	s.change(func() {
		i := s.issues[number]
		change(i.pull)
		i.updated = now()
		s.pullEvent(i, "synchronize")
	})
}

// Merge presses the merge button.
func (s *Server) Merge(number int) (commit string, err error) {
	s.change(func() { commit, err = s.mergeIssue(s.issues[number]) })
	return commit, err
}

func (s *Server) mergeIssue(i *issue) (commit string, err error) {
	if i == nil || i.pull == nil || i.closed || i.pull.Draft {
		return "", errors.New("it is no open pull request")
	}
	if commit, err = s.merge(i.number, i.pull.Head); err == nil {
		i.pull.Merged, i.pull.commit = true, commit
		s.setClosed(i, true)
	}
	return commit, err
}

// pullJSON adds what GitHub's lists leave out.
func (s *Server) pullJSON(i *issue) *gh.PullRequest {
	out := s.pullIn(s.repoJSON(), i)
	out.Merged, out.MergeableState = new(i.pull.Merged), new("unknown")
	return out
}

func (s *Server) pullIn(repo *gh.Repository, i *issue) *gh.PullRequest {
	p := i.pull
	head := &gh.PullRequestBranch{Ref: new("pr-" + strconv.Itoa(i.number)), SHA: &p.Head, Repo: repo, User: repo.Owner}
	if p.fork != nil {
		if head.Repo, head.User = nil, p.fork.json(); head.User != nil {
			head.Repo = &gh.Repository{
				ID: new(repoID + p.fork.id), Name: repo.Name,
				FullName: new(p.fork.login + "/" + repo.GetName()), Owner: head.User, Fork: new(true),
				Private: repo.Private, DefaultBranch: repo.DefaultBranch, HasIssues: new(false),
				CreatedAt: founded, UpdatedAt: founded,
			}
		}
	}
	out := &gh.PullRequest{
		ID: &i.id, Number: &i.number, State: i.state(), Locked: &i.locked,
		Title: &i.title, User: i.author.json(), Draft: &p.Draft,
		Head: head, Base: &gh.PullRequestBranch{Ref: &p.Base, SHA: new(noCommit), Repo: repo, User: repo.Owner},
		CreatedAt: &gh.Timestamp{Time: i.created}, UpdatedAt: &gh.Timestamp{Time: i.updated},
		AuthorAssociation: new("CONTRIBUTOR"), // as GitHub may say even of a writer
	}
	if p.Merged {
		out.MergedAt, out.MergeCommitSHA = out.UpdatedAt, &p.commit
	}
	return out
}

func (s restAPI) listPulls(c call) any {
	base, repo := c.URL.Query().Get("base"), s.repoJSON()
	list := s.matching(c, func(i *issue) bool { return i.pull != nil && (base == "" || base == i.pull.Base) })
	return page(c, list, func(i *issue) *gh.PullRequest { return s.pullIn(repo, i) })
}

// listPullsOfCommit gives the merged pull request that brought a commit, and the open ones that
// have it. As in GitHub's other lists, only merged_at tells of a merge.
func (s restAPI) listPullsOfCommit(c call) any {
	var list []*issue
	for number := range len(s.issues) {
		i, sha := s.issues[number+1], c.PathValue("sha")
		if p := i.pull; p != nil && !i.deleted && (p.commit == sha || p.Head == sha && (p.Merged || !i.closed)) {
			list = append(list, i)
		}
	}
	return page(c, list, func(i *issue) *gh.PullRequest { return s.pullIn(s.repoJSON(), i) })
}

func (s restAPI) onPull(h func(call, *issue) any) handler {
	return s.onIssue(func(c call, i *issue) any {
		if i.pull == nil {
			return notFound
		}
		return h(c, i)
	})
}
