package mockgithub

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"

	gh "github.com/google/go-github/v60/github"
)

func (s restAPI) routes() {
	s.mux.Handle("GET /user", s.endpoint("", func(c call) any {
		user := c.who.json()
		user.CreatedAt, user.UpdatedAt = founded, founded
		return user
	}))
	s.mux.Handle("/", s.endpoint("", func(call) any { return notFound }))
	s.handle("GET", "", "metadata=read", s.getRepo)
	s.handle("GET", "/collaborators/{login}/permission", "metadata=read", s.getPermission)
	s.handle("GET", "/stargazers", "contents=write", s.listStargazers)
	s.handle("POST", "/git/blobs", "contents=write", func(call) any {
		return invalid("Blob", "content", "the mock takes its objects from git")
	})
	s.handle("POST", "/statuses/{sha}", "statuses=write", s.createStatus)
	s.handle("GET", "/commits/{sha}/statuses", "statuses=read", s.listStatuses)
	s.handle("GET", "/commits/{sha}/pulls", "pull_requests=read", s.listPullsOfCommit)

	s.handle("GET", "/issues", "issues=read", s.listIssues)
	s.handle("POST", "/issues", "issues=write", s.createIssue)
	s.handle("GET", "/issues/{number}", "issues=read", s.onIssue(func(_ call, i *issue) any { return s.issueJSON(i) }))
	s.handle("PATCH", "/issues/{number}", "issues=write", s.onIssue(s.editIssue))
	s.handle("GET", "/issues/{number}/comments", "issues=read", s.onIssue(s.listComments))
	s.handle("POST", "/issues/{number}/comments", "issues=write", s.onIssue(s.createComment))
	s.handle("PATCH", "/issues/comments/{id}", "issues=write", s.editComment)

	s.handle("GET", "/pulls", "pull_requests=read", s.listPulls)
	s.handle("POST", "/pulls", "pull_requests=write", func(call) any {
		return invalid("PullRequest", "head", "the mock has no branches to open one from")
	})
	s.handle("GET", "/pulls/{number}", "pull_requests=read", s.onPull(s.getPull))
	s.handle("PATCH", "/pulls/{number}", "pull_requests=write", s.onPull(s.editIssue))
	s.handle("PUT", "/pulls/{number}/merge", "contents=write", s.onPull(s.mergePull))
	s.handle("PUT", "/pulls/{number}/merge-async", "contents=write", s.onPull(s.mergeAsync))
	s.handle("GET", "/pulls/{number}/merge-async/{uuid}", "contents=write", s.onPull(s.getAsyncMerge))
	s.handle("GET", "/pulls/{number}/reviews", "pull_requests=read", s.onPull(s.listReviews))
	s.handle("GET", "/pulls/{number}/commits", "pull_requests=read", s.onPull(s.listCommits))

	s.handle("GET", "/rules/branches/{branch}", "metadata=read", s.listRules)
	s.handle("GET", "/branches/{branch}", "contents=read", s.getBranch)
	s.handle("GET", "/branches/{branch}/protection", "administration=read", s.getProtection)
	s.handle("GET", "/commits/{sha}/check-runs", "checks=read", s.listCheckRuns)
	s.mux.Handle("GET /users/{login}/starred", s.endpoint("", s.listStarred))
}

// Name returns the repository's OWNER/NAME.
func (s *Server) Name() (name string) {
	s.change(func() { name = s.name })
	return name
}

// Rename gives the repository a new OWNER/NAME. The old one redirects.
func (s *Server) Rename(name string) {
	s.change(func() { s.formerNames, s.name = append(s.formerNames, s.name), name })
}

// MakeOrganisation turns the repository's owner into an organisation.
func (s *Server) MakeOrganisation() { s.change(func() { s.organisation = true }) }

// RenameBranch renames the default branch, and retargets its pull requests.
func (s *Server) RenameBranch(branch string) {
	s.change(func() {
		for _, i := range s.issues {
			if i.pull != nil && i.pull.Base == s.branch {
				i.pull.Base, i.updated = branch, now()
			}
		}
		s.branch = branch
	})
}

func (s *Server) repoJSON() *gh.Repository {
	ownerName, name, _ := strings.Cut(s.name, "/")
	owner, open := s.user(ownerName).json(), 0
	if s.organisation {
		owner.Type = new("Organization")
	}
	for _, i := range s.issues {
		if !i.closed {
			open++
		}
	}
	return &gh.Repository{
		ID: new(int64(repoID)), Name: &name, FullName: new(s.name), Owner: owner, Private: new(false),
		DefaultBranch: new(s.branch), OpenIssuesCount: &open, Fork: new(false), HasIssues: new(true),
		CreatedAt: founded, UpdatedAt: founded,
	}
}

// getRepo shows the settings on merging only to a writer, as GitHub does.
func (s restAPI) getRepo(c call) any {
	out, r := s.repoJSON(), s.rules
	out.Permissions = map[string]bool{"admin": c.who.permission == Admin, "push": c.who.writer(), "pull": true}
	if c.who.writer() {
		out.AllowMergeCommit = new(r.allows("merge"))
		out.AllowSquashMerge, out.AllowRebaseMerge = new(r.allows("squash")), new(r.allows("rebase"))
	}
	return out
}

func (s restAPI) listStarred(c call) any {
	a := s.accounts[strings.ToLower(c.PathValue("login"))]
	if a == nil {
		return notFound
	}
	var list []*gh.Repository
	if a.starred {
		list = append(list, s.repoJSON())
	}
	return page(c, list, func(r *gh.Repository) *gh.Repository { return r })
}

func (s restAPI) getPermission(c call) any {
	a := s.accounts[strings.ToLower(c.PathValue("login"))]
	switch {
	case !c.who.writer():
		return refuse(http.StatusForbidden, "Must have push access to view collaborator permission.")
	case a == nil:
		return refuse(http.StatusNotFound, c.PathValue("login")+" is not a user")
	}
	return &gh.RepositoryPermissionLevel{Permission: new(string(a.permission)), User: a.json()}
}

func (s restAPI) listStargazers(c call) any {
	if !c.who.writer() {
		return notFound
	}
	stars := slices.SortedFunc(maps.Values(s.accounts), func(a, b *account) int { return cmp.Compare(a.id, b.id) })
	stars = slices.DeleteFunc(stars, func(a *account) bool { return !a.starred })
	return page(c, stars, func(a *account) *gh.Stargazer {
		return &gh.Stargazer{User: a.json(), StarredAt: founded}
	})
}

// A Status is one commit status.
type Status struct {
	ID          int64  `json:"id"`
	Context     string `json:"context"`
	State       string `json:"state"`
	Description string `json:"description"`
	TargetURL   string `json:"target_url,omitempty"`
}

func (s Status) json() *gh.RepoStatus {
	out := &gh.RepoStatus{
		ID: &s.ID, Context: &s.Context, State: &s.State, Description: &s.Description,
		CreatedAt: founded, UpdatedAt: founded,
	}
	if s.TargetURL != "" {
		out.TargetURL = &s.TargetURL
	}
	return out
}

func (s restAPI) createStatus(c call) any {
	status, bad := decode[Status](c)
	sha := c.PathValue("sha")
	same := slices.DeleteFunc(slices.Clone(s.statuses[sha]), func(old Status) bool {
		return old.Context != status.Context
	})
	switch {
	case bad != nil:
		return bad
	case !c.who.writer():
		return notFound
	case !slices.Contains([]string{"pending", "success", "failure", "error"}, status.State):
		return invalid("Status", "state", "state is not included in the list")
	case utf8.RuneCountInString(status.Description) > 140:
		return invalid("Status", "description", "description is too long (maximum is 140 characters)")
	case len(same) >= 1000:
		return invalid("Status", "context", "This SHA and context has reached the maximum number of statuses.")
	}
	status.ID = s.nextID()
	s.statuses[sha] = append(s.statuses[sha], status)
	return status.json()
}

func (s restAPI) listStatuses(c call) any {
	list := slices.Clone(s.statuses[c.PathValue("sha")])
	slices.Reverse(list)
	return page(c, list, Status.json)
}

// Status returns a commit's latest status, which is zero if it has none.
func (s *Server) Status(sha string) (latest Status) {
	s.change(func() {
		if list := s.statuses[sha]; len(list) > 0 {
			latest = list[len(list)-1]
		}
	})
	return latest
}
