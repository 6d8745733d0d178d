package mockgithub

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	gh "github.com/google/go-github/v60/github"

	"github.com/bwaa-net/bwaa/internal/base/lazy"
)

const (
	maxComments = 2500
	maxBody     = 65536 // characters
)

// An issue may be a pull request, as on GitHub.
type issue struct {
	id               int64
	number           int
	title, body      string
	author           *account
	closed           bool
	locked, deleted  bool
	created, updated time.Time
	comments         []*comment
	pull             *Pull
}

type comment struct {
	id               int64
	author           *account
	body             string
	created, updated time.Time
}

func (s *Server) newIssue(author *account, title, body string) *issue {
	i := &issue{
		id: s.nextID(), number: len(s.issues) + 1, title: title, body: body,
		author: author, created: now(), updated: now(),
	}
	s.issues[i.number] = i
	return i
}

func (i *issue) state() *string {
	if i.closed {
		return new("closed")
	}
	return new("open")
}

func (s *Server) issueJSON(i *issue) *gh.Issue {
	out := &gh.Issue{
		ID: &i.id, Number: &i.number, Title: &i.title, Body: &i.body,
		User: i.author.json(), State: i.state(), Locked: &i.locked,
		Comments: new(len(i.comments)), CreatedAt: &gh.Timestamp{Time: i.created},
		UpdatedAt: &gh.Timestamp{Time: i.updated},
	}
	if i.pull != nil {
		out.PullRequestLinks = &gh.PullRequestLinks{URL: new("https://api.github.com/repos/" +
			s.name + "/pulls/" + strconv.Itoa(i.number))}
	}
	return out
}

func (c *comment) json() *gh.IssueComment {
	return &gh.IssueComment{
		ID: &c.id, Body: &c.body, User: c.author.json(),
		CreatedAt: &gh.Timestamp{Time: c.created}, UpdatedAt: &gh.Timestamp{Time: c.updated},
	}
}

// matching lists the issues that a query selects, in its order.
func (s restAPI) matching(c call, keep func(*issue) bool) []*issue {
	query := c.URL.Query()
	state := cmp.Or(query.Get("state"), "open")
	list := slices.DeleteFunc(slices.Collect(maps.Values(s.issues)), func(i *issue) bool {
		return i.deleted || state != "all" && state != *i.state() || !keep(i)
	})
	slices.SortFunc(list, func(a, b *issue) int {
		if query.Get("sort") == "updated" {
			return cmp.Or(a.updated.Compare(b.updated), a.number-b.number)
		}
		return a.number - b.number
	})
	if query.Get("direction") != "asc" {
		slices.Reverse(list)
	}
	return list
}

func (s restAPI) listIssues(c call) any {
	creator := c.URL.Query().Get("creator")
	return page(c,
		s.matching(c, func(i *issue) bool { return creator == "" || strings.EqualFold(i.author.login, creator) }),
		s.issueJSON)
}

func (s restAPI) createIssue(c call) any {
	req, bad := decode[gh.IssueRequest](c)
	switch {
	case bad != nil:
		return bad
	case req.GetTitle() == "" || utf8.RuneCountInString(req.GetTitle()) > 256:
		return invalid("Issue", "title", "title must have 1 to 256 characters")
	}
	return s.issueJSON(s.newIssue(c.who, req.GetTitle(), req.GetBody()))
}

func (s restAPI) onIssue(h func(call, *issue) any) handler {
	return func(c call) any {
		number, _ := strconv.Atoi(c.PathValue("number"))
		switch i := s.issues[number]; {
		case i == nil:
			return notFound
		case i.deleted:
			return refuse(http.StatusGone, "This issue was deleted")
		default:
			return h(c, i)
		}
	}
}

func (s restAPI) editIssue(c call, i *issue) any {
	req, bad := decode[gh.IssueRequest](c)
	switch {
	case bad != nil:
		return bad
	case !c.who.writer() && c.who != i.author:
		return notFound
	case req.State != nil:
		s.setClosed(i, req.GetState() == "closed")
	}
	if strings.Contains(c.URL.Path, "/pulls/") {
		return s.pullJSON(i)
	}
	return s.issueJSON(i)
}

func (s restAPI) listComments(c call, i *issue) any {
	since, _ := time.Parse(time.RFC3339, c.URL.Query().Get("since"))
	return page(c,
		slices.DeleteFunc(slices.Clone(i.comments), func(c *comment) bool { return c.updated.Before(since) }),
		(*comment).json)
}

func readBody(c call) (string, *refusal) {
	req, bad := decode[gh.IssueComment](c)
	if n := utf8.RuneCountInString(req.GetBody()); bad == nil && (n == 0 || n > maxBody) {
		bad = invalid("IssueComment", "body", "body is empty or too long (maximum is 65536 characters)")
	}
	return req.GetBody(), bad
}

func (s restAPI) createComment(c call, i *issue) any {
	body, bad := readBody(c)
	switch {
	case bad != nil:
		return bad
	case len(i.comments) >= maxComments:
		return refuse(http.StatusForbidden, "Commenting is disabled on issues with more than 2500 comments")
	case i.locked && !c.who.writer():
		return refuse(http.StatusForbidden, "Unable to create comment because issue is locked.")
	}
	return s.addComment(i, c.who, body).json()
}

func (s *Server) addComment(i *issue, author *account, body string) *comment {
	made := &comment{id: s.nextID(), author: author, body: body, created: now(), updated: now()}
	i.comments, i.updated = append(i.comments, made), now()
	s.deliver("issue_comment",
		&gh.IssueCommentEvent{Action: new("created"), Issue: s.issueJSON(i), Comment: made.json(), Repo: s.repoJSON()})
	return made
}

func (s *Server) findComment(id int64) (*issue, int) {
	for _, i := range s.issues {
		if at := slices.IndexFunc(i.comments, func(c *comment) bool { return c.id == id }); at >= 0 && !i.deleted {
			return i, at
		}
	}
	return nil, 0
}

func (s restAPI) editComment(c call) any {
	id, _ := strconv.ParseInt(c.PathValue("id"), 10, 64)
	i, at := s.findComment(id)
	body, bad := readBody(c)
	switch {
	case i == nil || !c.who.writer() && c.who != i.comments[at].author:
		return notFound
	case bad != nil:
		return bad
	}
	i.comments[at].edit(body)
	return i.comments[at].json()
}

// edit takes at least two seconds, as a person does.
func (c *comment) edit(body string) {
	c.body, c.updated = body, slices.MaxFunc([]time.Time{now(), c.created.Add(2 * time.Second)}, time.Time.Compare)
}

// An Issue is an issue or a pull request, as tests and pages read it.
type Issue struct {
	Number   int
	Title    string
	Author   string
	Closed   bool
	Pull     *Pull
	Comments []Comment
}

// A Comment is one comment on an Issue.
type Comment struct {
	ID     int64
	Author string
	Body   string
}

func (i *issue) export() Issue {
	out := Issue{Number: i.number, Title: i.title, Author: i.author.login, Closed: i.closed}
	if i.pull != nil {
		out.Pull = new(*i.pull)
	}
	for _, c := range i.comments {
		out.Comments = append(out.Comments, Comment{c.id, c.author.login, c.body})
	}
	return out
}

// Issues lists the issues and pull requests by number, deleted ones too.
func (s *Server) Issues() (list []Issue) {
	s.change(func() {
		for number := range len(s.issues) {
			list = append(list, s.issues[number+1].export())
		}
	})
	return list
}

// Issue returns one issue or pull request.
func (s *Server) Issue(number int) (out Issue) {
	s.change(func() { out = s.issues[number].export() })
	return out
}

// OpenIssue opens an issue as a person would, and returns its number.
func (s *Server) OpenIssue(login, title string) (number int) {
	s.change(func() { number = s.newIssue(s.user(login), title, "").number })
	return number
}

// Comment comments as a person would, and returns the comment's ID.
func (s *Server) Comment(number int, login, body string) (id int64) {
	s.change(func() { id = s.addComment(s.issues[number], s.user(login), body).id })
	return id
}

// EditComment changes a comment, or with "" deletes it. Neither touches its issue's time.
func (s *Server) EditComment(id int64, body string) {
	s.change(func() {
		if i, at := s.findComment(id); body == "" {
			i.comments = slices.Delete(i.comments, at, at+1)
		} else {
			i.comments[at].edit(body)
		}
	})
}

// Fill pads an issue with comments until it has room for only that many more.
func (s *Server) Fill(number, room int) {
	s.change(func() {
		for i := s.issues[number]; len(i.comments) < maxComments-room; {
			i.comments = append(i.comments,
				&comment{id: s.nextID(), author: s.user("padding"), body: ".", created: i.created, updated: i.created})
		}
	})
}

var issuePath = lazy.Regexp(`/issues(?:/(\d+)(?:/comments)?|/comments/(\d+))?$`)

// WithoutIssues is the Fault of a repository that has its issues turned off. Its pull requests still take comments.
func (s *Server) WithoutIssues(w http.ResponseWriter, r *http.Request, serve http.Handler) {
	m := issuePath().FindStringSubmatch(r.URL.Path)
	off := m != nil
	if off {
		number, _ := strconv.Atoi(m[1])
		id, _ := strconv.ParseInt(m[2], 10, 64)
		s.change(func() {
			commented, _ := s.findComment(id)
			i := cmp.Or(s.issues[number], commented)
			off = i == nil || i.pull == nil
		})
	}
	if off {
		serve = restAPI{s}.endpoint("issues=read", func(call) any {
			return refuse(http.StatusGone, "Issues are disabled for this repo")
		})
	}
	serve.ServeHTTP(w, r)
}

// Beside returns the Fault by which another repository is served at the same address.
func Beside(other *Server) Fault {
	return func(w http.ResponseWriter, r *http.Request, serve http.Handler) {
		other.change(func() {
			if strings.Contains(r.URL.Path+"/", "/repos/"+other.name+"/") {
				serve = other
			}
		})
		serve.ServeHTTP(w, r)
	}
}

// Notifications counts what has mailed those who watch the repository, besides the opening of
// pull requests: each issue, and each comment that is still there.
func (s *Server) Notifications() (count int) {
	for _, i := range s.Issues() {
		if count += len(i.Comments); i.Pull == nil {
			count++
		}
	}
	return count
}

// Lock lets only writers comment on an issue.
func (s *Server) Lock(number int) { s.change(func() { s.issues[number].locked = true }) }

// Delete deletes an issue.
func (s *Server) Delete(number int) { s.change(func() { s.issues[number].deleted = true }) }

// Close closes an issue or a pull request, or with false reopens it.
func (s *Server) Close(number int, closed bool) {
	s.change(func() { s.setClosed(s.issues[number], closed) })
}

func (s *Server) setClosed(i *issue, closed bool) {
	if i.closed, i.updated = closed, now(); i.pull != nil {
		s.pullEvent(i, map[bool]string{true: "closed", false: "reopened"}[closed])
	}
}
