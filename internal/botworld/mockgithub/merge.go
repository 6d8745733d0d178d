package mockgithub

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"

	gh "github.com/google/go-github/v60/github"
)

type mergeRequest struct {
	SHA     string `json:"sha"`
	Method  string `json:"merge_method"`
	Message string `json:"commit_message"`
	Bypass  bool   `json:"bypass_rules"`
}

const headMoved = "Head branch was modified. Review and try the merge again."

// objection says why a merge may not be made, or is empty.
func (s *Server) objection(p *Pull, method string, override bool) string {
	switch r := s.rules; {
	case !r.allows(method):
		name := map[string]string{"merge": "Merge commits", "squash": "Squash merges", "rebase": "Rebase merges"}
		return name[method] + " are not allowed on this repository."
	case p.State == "dirty":
		return "Pull Request is not mergeable"
	case override:
	case r.Linear && method == "merge":
		return "This branch must not contain merge commits."
	case r.Methods != nil && !slices.Contains(r.Methods, method), s.blocked(p), p.State == "behind":
		return "Repository rule violations found"
	}
	return ""
}

func (s *Server) mergeAs(i *issue, req mergeRequest, override bool) (commit, objection string) {
	method := cmp.Or(req.Method, "merge")
	if objection = s.objection(i.pull, method, override); objection != "" {
		return "", objection
	}
	commit, err := s.mergeIssue(i)
	if err != nil {
		return "", "Pull Request is not mergeable"
	}
	i.pull.Method, i.pull.Message = method, req.Message
	return commit, ""
}

// mergePull lets an administrator past the branch's rules without being asked to, as GitHub does.
func (s restAPI) mergePull(c call, i *issue) any {
	req, _ := decode[mergeRequest](c) // the body is optional
	admin := c.who.permission == Admin
	switch {
	case !c.who.writer():
		return notFound
	case req.SHA != "" && req.SHA != i.pull.Head:
		return refuse(http.StatusConflict, headMoved)
	case s.rules.Queue && !admin:
		return refuse(http.StatusMethodNotAllowed, "Changes must be made through the merge queue")
	}
	commit, objection := s.mergeAs(i, req, admin)
	if objection != "" {
		return refuse(http.StatusMethodNotAllowed, objection)
	}
	return &gh.PullRequestMergeResult{SHA: &commit, Merged: new(true), Message: new("Pull Request successfully merged")}
}

// An asyncMerge is how a merge in the background stands.
type asyncMerge struct {
	code    int
	Status  string `json:"status"`
	Details object `json:"details"`
}

func (s restAPI) mergeAsync(c call, i *issue) any {
	req, _ := decode[mergeRequest](c) // the body is optional
	p := i.pull
	queued := asyncMerge{http.StatusOK, "enqueued", object{"message": "Pull request is in the merge queue."}}
	switch {
	case !c.who.writer():
		return notFound
	case p.Merged:
		return asyncMerge{http.StatusOK, "merged", object{"message": "Pull request was merged.", "sha": p.commit}}
	case i.closed || p.Draft:
		return asyncMerge{http.StatusBadRequest, "failed", object{"message": "Pull request is closed or a draft."}}
	case p.Queued:
		return queued
	}
	commit, objection := "", headMoved
	switch {
	case req.SHA != "" && req.SHA != p.Head:
	case s.rules.Queue && s.blocked(p):
		objection = "Repository rule violations found"
	case s.rules.Queue:
		p.Queued = true
	default:
		commit, objection = s.mergeAs(i, req, req.Bypass && c.who.permission == Admin)
	}
	switch {
	case p.Queued:
		p.result = queued
	case objection != "":
		p.result = asyncMerge{http.StatusOK, "failed", object{"message": objection}}
	default:
		p.result = asyncMerge{http.StatusOK, "merged", object{"message": "Pull request was merged.", "sha": commit}}
	}
	p.ticket = "00000000-0000-4000-8000-" + strconv.FormatInt(1e11+s.nextID(), 10)
	return asyncMerge{http.StatusAccepted, "pending", object{
		"message": "Merge request enqueued.", "uuid": p.ticket, "expected_head_sha": p.Head,
		"merge_method": cmp.Or(req.Method, "default"), "merge_action": "default",
	}}
}

func (s restAPI) getAsyncMerge(c call, i *issue) any {
	if c.PathValue("uuid") != i.pull.ticket {
		return notFound
	}
	return i.pull.result
}
