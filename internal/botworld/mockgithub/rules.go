package mockgithub

import (
	"net/http"
	"slices"
	"strconv"

	gh "github.com/google/go-github/v60/github"
)

// Rules are the repository's settings on merging. An administrator can override those of the default branch.
type Rules struct {
	Forbidden []string // the merge methods that the repository has turned off

	Classic   bool // the rest is classic branch protection, and not a ruleset
	Approvals int
	Checks    []string
	Linear    bool
	Queue     bool
	Methods   []string // the only ones that a ruleset allows
	// Unmet stands for a rule that only mergeable_state tells of, such as signed commits.
	Unmet bool
}

// SetRules replaces the settings on merging.
func (s *Server) SetRules(r Rules) { s.change(func() { s.rules = r }) }

func (r Rules) guards() bool {
	return r.Approvals+len(r.Checks)+len(r.Methods) > 0 || r.Linear || r.Queue || r.Unmet
}

func (r Rules) allows(method string) bool { return !slices.Contains(r.Forbidden, method) }

// link stands for an address in a reply that the mock does not serve.
func (s *Server) link(path string) *string {
	return new("https://api.github.com/repos/" + s.name + path)
}

type rule struct {
	Type       string `json:"type"`
	Parameters any    `json:"parameters,omitempty"`
	Ruleset    int    `json:"ruleset_id"`
}

// object is JSON that the mock only writes, where go-github has no type of the right shape.
type object map[string]any

func (s restAPI) listRules(c call) any {
	r := s.rules
	if r.Classic || c.PathValue("branch") != s.branch {
		r = Rules{}
	}
	var list []rule
	if r.Approvals > 0 || r.Methods != nil {
		p := object{
			"required_approving_review_count": r.Approvals, "dismiss_stale_reviews_on_push": false,
			"require_code_owner_review": false, "require_last_push_approval": false,
			"required_review_thread_resolution": false,
		}
		if r.Methods != nil {
			p["allowed_merge_methods"] = r.Methods
		}
		list = append(list, rule{"pull_request", p, 1})
	}
	if r.Checks != nil {
		var checks []object
		for _, name := range r.Checks {
			checks = append(checks, object{"context": name})
		}
		p := object{"required_status_checks": checks, "strict_required_status_checks_policy": false}
		list = append(list, rule{"required_status_checks", p, 1})
	}
	if r.Linear {
		list = append(list, rule{"required_linear_history", nil, 1})
	}
	if r.Unmet {
		list = append(list, rule{"required_signatures", nil, 1})
	}
	if r.Queue {
		list = append(list, rule{"merge_queue", object{
			"check_response_timeout_minutes": 60, "grouping_strategy": "ALLGREEN", "merge_method": "MERGE",
			"max_entries_to_build": 5, "max_entries_to_merge": 5, "min_entries_to_merge": 1,
			"min_entries_to_merge_wait_minutes": 5,
		}, 1})
	}
	return page(c, list, func(r rule) rule { return r })
}

func (s restAPI) classicChecks() object {
	names, checks, level := []string{}, []object{}, "off"
	if s.rules.Classic {
		for _, name := range s.rules.Checks {
			names, level = append(names, name), "non_admins"
			checks = append(checks, object{"context": name, "app_id": nil})
		}
	}
	return object{"enforcement_level": level, "contexts": names, "checks": checks}
}

// getBranch shows of classic protection only that there is some, and its checks. The mock knows no tip.
func (s restAPI) getBranch(c call) any {
	if c.PathValue("branch") != s.branch {
		return refuse(http.StatusNotFound, "Branch not found")
	}
	self := s.link("/branches/" + s.branch)
	return object{
		"name": s.branch, "commit": s.commitJSON(noCommit, Commit{}), "_links": object{"self": self, "html": self},
		"protected": s.rules.guards(), "protection_url": *self + "/protection",
		"protection": object{
			"enabled": s.rules.Classic && s.rules.guards(), "required_status_checks": s.classicChecks(),
		},
	}
}

// getProtection says nothing of a merge queue, as on GitHub.
func (s restAPI) getProtection(c call) any {
	switch {
	case c.who.permission != Admin:
		return notFound
	case c.PathValue("branch") != s.branch || !s.rules.Classic || !s.rules.guards():
		return refuse(http.StatusNotFound, "Branch not protected")
	}
	return object{
		"required_status_checks":  s.classicChecks(),
		"required_linear_history": object{"enabled": s.rules.Linear},
		"required_pull_request_reviews": object{
			"required_approving_review_count": s.rules.Approvals,
			"dismiss_stale_reviews":           false, "require_code_owner_reviews": false,
		},
	}
}

type review struct {
	id          int64
	by          *account
	state, head string
}

// Review reviews a pull request, with a state such as APPROVED, CHANGES_REQUESTED or COMMENTED.
// DISMISSED dismisses that account's earlier reviews.
func (s *Server) Review(number int, login, state string) {
	s.change(func() {
		i, by := s.issues[number], s.user(login)
		if i.updated = now(); state != "DISMISSED" {
			i.pull.reviews = append(i.pull.reviews, review{s.nextID(), by, state, i.pull.Head})
			return
		}
		for n, r := range i.pull.reviews {
			if r.by == by && r.state != "COMMENTED" {
				i.pull.reviews[n].state = state
			}
		}
	})
}

func (s restAPI) listReviews(c call, i *issue) any {
	pull := s.link("/pulls/" + strconv.Itoa(i.number))
	return page(c, i.pull.reviews, func(r review) object {
		return object{
			"id": r.id, "node_id": "PRR", "user": r.by.json(), "body": "", "state": r.state, "commit_id": r.head,
			"html_url": pull, "pull_request_url": pull, "author_association": "CONTRIBUTOR",
			"_links": object{"html": object{"href": pull}, "pull_request": object{"href": pull}},
		}
	})
}

type checkRun struct {
	id                     int64
	head, name, conclusion string
}

// Check reports a check run on a pull request's commit. With no conclusion it is still running.
func (s *Server) Check(number int, name, conclusion string) {
	s.change(func() {
		p := s.issues[number].pull
		p.checks = slices.DeleteFunc(p.checks, func(r checkRun) bool { return r.name == name })
		p.checks = append(p.checks, checkRun{s.nextID(), p.Head, name, conclusion})
	})
}

func (s *Server) checkRuns(sha string) (list []checkRun) {
	for number := range len(s.issues) {
		if p := s.issues[number+1].pull; p != nil {
			list = append(list, p.checks...)
		}
	}
	return slices.DeleteFunc(list, func(r checkRun) bool { return r.head != sha })
}

func (s restAPI) listCheckRuns(c call) any {
	runs, at := s.checkRuns(c.PathValue("sha")), s.link("/check-runs")
	return object{"total_count": len(runs), "check_runs": page(c, runs, func(r checkRun) object {
		out := object{
			"id": r.id, "node_id": "CR", "head_sha": r.head, "name": r.name, "external_id": "",
			"url": at, "html_url": at, "details_url": at, "status": "in_progress", "conclusion": nil,
			"started_at": nil, "completed_at": nil, "check_suite": nil, "app": nil, "pull_requests": []object{},
			"output": object{"title": nil, "summary": nil, "text": nil, "annotations_count": 0, "annotations_url": at},
		}
		if r.conclusion != "" {
			out["status"], out["conclusion"] = "completed", r.conclusion
		}
		return out
	})}
}

// blocked reports whether the branch's rules stand in the way of someone who cannot override them.
func (s *Server) blocked(p *Pull) bool {
	opinions := map[*account]string{}
	for _, r := range p.reviews {
		if r.by.writer() && r.state != "COMMENTED" {
			opinions[r.by] = r.state
		}
	}
	count := map[string]int{}
	for _, state := range opinions {
		count[state]++
	}
	passed := map[string]bool{}
	for _, status := range s.statuses[p.Head] {
		passed[status.Context] = status.State == "success"
	}
	for _, run := range s.checkRuns(p.Head) {
		passed[run.name] = slices.Contains([]string{"success", "neutral", "skipped"}, run.conclusion)
	}
	r := s.rules
	return r.Unmet || r.Approvals > 0 && (count["APPROVED"] < r.Approvals || count["CHANGES_REQUESTED"] > 0) ||
		slices.ContainsFunc(r.Checks, func(name string) bool { return !passed[name] })
}

// getPull adds what GitHub's lists leave out. The state is the same for an administrator.
func (s restAPI) getPull(_ call, i *issue) any {
	out := s.pullJSON(i)
	out.Mergeable, out.MergeableState = new(true), new("clean")
	switch p := i.pull; {
	case p.State == "unknown" || i.closed:
		out.Mergeable, out.MergeableState = nil, new("unknown")
	case p.State != "":
		out.Mergeable, out.MergeableState = new(p.State != "dirty"), &p.State
	case s.blocked(p):
		out.MergeableState = new("blocked")
	}
	return out
}

// A Commit is one of a pull request's.
type Commit struct{ Name, Email, Message string }

const noCommit = "0000000000000000000000000000000000000000"

func (s *Server) commitJSON(sha string, c Commit) object {
	at, by := s.link("/commits/"+sha), &gh.CommitAuthor{Name: &c.Name, Email: &c.Email}
	return object{
		"sha": sha, "node_id": "C", "url": at, "html_url": at, "comments_url": at,
		"author": nil, "committer": nil, "parents": []object{},
		"commit": object{
			"author": by, "committer": by, "message": c.Message, "comment_count": 0, "url": at,
			"tree": object{"sha": sha, "url": at},
		},
	}
}

// listCommits stops at 250, as GitHub does.
func (s restAPI) listCommits(c call, i *issue) any {
	list := i.pull.Commits[:min(250, len(i.pull.Commits))]
	return page(c, list, func(commit Commit) object { return s.commitJSON(i.pull.Head, commit) })
}
