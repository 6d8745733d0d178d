// Package mockgithub is one repository on a GitHub that speaks the real REST API, and is
// as strict as the real one: pages, ETags, both rate limits, the comment cap and the
// size limits. Botworld and the tests share it.
package mockgithub

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"time"

	gh "github.com/google/go-github/v60/github"
)

// A Permission is what an account may do to the repository.
type Permission string

// The permissions. Everyone may read a public repository.
const (
	Admin Permission = "admin"
	Write Permission = "write"
	Read  Permission = "read"
)

// A Merger makes the real merge of a pull request, and returns the commit.
type Merger func(number int, head string) (string, error)

// A Fault decides what goes wrong with a request. It may answer in GitHub's place, call
// serve to let the request through, or do both to lose the real answer.
type Fault func(w http.ResponseWriter, r *http.Request, serve http.Handler)

// A Server is the mock. It is safe for concurrent use.
type Server struct {
	mux *router

	mu           sync.Mutex
	name         string // OWNER/NAME
	formerNames  []string
	organisation bool
	branch       string
	accounts     map[string]*account // by lower-case login
	issues       map[int]*issue
	statuses     map[string][]Status
	serial       int64
	merge        Merger
	fault        Fault
	hook         *hook
	app          *app
	limits       Limits
	rules        Rules
}

// A router remembers its patterns, so that a test can hold each to GitHub's description.
type router struct {
	*http.ServeMux
	patterns []string
}

func (r *router) Handle(pattern string, h http.Handler) {
	r.patterns = append(r.patterns, pattern)
	r.ServeMux.Handle(pattern, h)
}

// The versions of the API. A request that names none gets the older.
const (
	versionHeader = "X-Github-Api-Version"
	oldVersion    = "2022-11-28"
	newVersion    = "2026-03-10"
)

func (c call) version() string { return cmp.Or(c.Header.Get(versionHeader), oldVersion) }

// inNewVersion takes out of an answer what the newer version no longer has.
func inNewVersion(body any) any {
	switch body := body.(type) {
	case *gh.PullRequest:
		body.MergeCommitSHA = nil
	case []*gh.PullRequest:
		for _, pull := range body {
			pull.MergeCommitSHA = nil
		}
	}
	return body
}

const repoID = 4242

// New returns a repository with that OWNER/NAME, whose owner's account exists.
func New(name string, merge Merger) *Server {
	s := &Server{
		mux:  &router{ServeMux: http.NewServeMux()},
		name: name, branch: "main", merge: merge, serial: 1000, limits: RealLimits,
		accounts: map[string]*account{}, issues: map[int]*issue{}, statuses: map[string][]Status{},
	}
	owner, _, _ := strings.Cut(name, "/")
	s.AddUser(owner, Admin)
	restAPI{s}.routes()
	restAPI{s}.appRoutes()
	return s
}

// restAPI is the side of a Server that clients reach over HTTP. The Server's own methods are
// what people do on GitHub, and what a test looks at.
type restAPI struct{ *Server }

// A call is one authenticated request.
type call struct {
	*http.Request
	who    *account
	header http.Header
}

// A refusal is an error response.
type refusal struct {
	status  int
	Message string    `json:"message"`
	Errors  []problem `json:"errors,omitempty"`
	URL     string    `json:"documentation_url"`
}

type problem struct {
	Resource string `json:"resource"`
	Field    string `json:"field"`
	Code     string `json:"code"`
	Message  string `json:"message,omitempty"`
}

func refuse(status int, message string) *refusal {
	return &refusal{status: status, Message: message, URL: "https://docs.github.com/rest"}
}

func invalid(resource, field, message string) *refusal {
	r := refuse(http.StatusUnprocessableEntity, "Validation Failed")
	r.Errors = []problem{{resource, field, "custom", message}}
	return r
}

var notFound = refuse(http.StatusNotFound, "Not Found")

// A handler runs under the server's lock, and returns a body or a *refusal.
type handler func(call) any

// handle serves a path of the repository, under its name and its number. Needs is the
// fine-grained permission that it takes.
func (s restAPI) handle(method, path, needs string, h handler) {
	s.mux.Handle(method+" /repos/{owner}/{repo}"+path, s.endpoint(needs, h))
	s.mux.Handle(fmt.Sprintf("%s /repositories/%d%s", method, repoID, path), s.endpoint(needs, h))
}

func (s restAPI) endpoint(needs string, h handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		s.mu.Lock()
		defer s.mu.Unlock()
		_, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		c := call{r, s.accountOf(token), w.Header()}
		c.header.Set("Date", time.Now().UTC().Format(http.TimeFormat))
		c.header.Set("Content-Type", "application/json; charset=utf-8")
		var body any
		if denied := s.admit(&c, token, needs); denied != nil {
			body = denied
		} else if s.redirect(w, r) {
			return
		} else {
			body = h(c)
		}
		s.respond(w, c, body)
	}
}

func (s restAPI) admit(c *call, token, needs string) *refusal {
	switch {
	case c.version() != oldVersion && c.version() != newVersion:
		return refuse(http.StatusBadRequest, "The X-GitHub-Api-Version is not a supported version.")
	case needs == asApp:
		c.who = nil
		return cmp.Or(s.app.verify(token), s.knows(c))
	case token == "" && c.Method == http.MethodGet && c.URL.Path != "/user":
		c.who = &account{permission: Read} // so that plain curl can look
		return nil
	case c.who == nil:
		return refuse(http.StatusUnauthorized, "Bad credentials")
	case c.who.isApp() && c.URL.Path == "/user":
		return refuse(http.StatusForbidden, "Resource not accessible by integration")
	}
	if limited := s.meter(*c); limited != nil {
		return limited
	}
	if c.who.lacks[needs] {
		c.header.Set("X-Accepted-Github-Permissions", needs)
		return refuse(http.StatusForbidden, "Resource not accessible by personal access token")
	}
	return s.knows(c)
}

// knows refuses a request about another repository.
func (s restAPI) knows(c *call) *refusal {
	if name := c.PathValue("owner") + "/" + c.PathValue("repo"); name != "/" &&
		!strings.EqualFold(name, s.name) && !s.wasCalled(name) {
		return notFound
	}
	return nil
}

func (s restAPI) wasCalled(name string) bool {
	for _, former := range s.formerNames {
		if strings.EqualFold(former, name) {
			return true
		}
	}
	return false
}

func (s restAPI) redirect(w http.ResponseWriter, r *http.Request) bool {
	name := r.PathValue("owner") + "/" + r.PathValue("repo")
	if !s.wasCalled(name) {
		return false
	}
	status := http.StatusTemporaryRedirect
	if r.Method == http.MethodGet {
		status = http.StatusMovedPermanently
	}
	w.Header().Set("Location", strings.Replace(r.RequestURI, "/repos/"+name, fmt.Sprint("/repositories/", repoID), 1))
	w.WriteHeader(status)
	return true
}

func (s restAPI) respond(w http.ResponseWriter, c call, body any) {
	status := http.StatusOK
	if c.Method == http.MethodPost {
		status = http.StatusCreated
	}
	if r, ok := body.(*refusal); ok {
		status = r.status
	}
	if m, ok := body.(asyncMerge); ok {
		status = m.code
	}
	if c.version() == newVersion {
		body = inNewVersion(body)
	}
	if m, ok := body.(asyncMerge); ok {
		status = m.code
	}
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if strings.HasPrefix(c.UserAgent(), "curl") {
		encoder.SetIndent("", "  ")
	}
	_ = encoder.Encode(body) // plain data
	if status == http.StatusOK && c.Method == http.MethodGet {
		etag := fmt.Sprintf(`W/"%.16x"`, sha256.Sum256(text.Bytes()))
		c.header.Set("Etag", etag)
		if c.Header.Get("If-None-Match") == etag {
			status = http.StatusNotModified
			text.Reset()
		}
	}
	if c.who != nil {
		s.charge(c, status)
	}
	w.WriteHeader(status)
	_, _ = w.Write(text.Bytes())
}

// ServeHTTP serves the API at /, and as GitHub Enterprise does at /api/v3/.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var serve http.Handler = s.mux
	if strings.HasPrefix(r.URL.Path, "/api/v3/") {
		serve = http.StripPrefix("/api/v3", serve)
	}
	s.mu.Lock()
	fault := s.fault
	s.mu.Unlock()
	if fault == nil {
		serve.ServeHTTP(w, r)
	} else {
		fault(w, r, serve)
	}
}

// RoundTrip serves a request without a socket, for tests that run on a fake clock.
func (s *Server) RoundTrip(r *http.Request) (*http.Response, error) {
	served := r.Clone(r.Context())
	served.RequestURI, served.Host = r.URL.RequestURI(), r.URL.Host
	w := httptest.NewRecorder()
	s.ServeHTTP(w, served)
	resp := w.Result()
	resp.Request = r
	return resp, nil
}

// SetFault puts a fault in front of the API, or with nil takes it away.
func (s *Server) SetFault(f Fault) { s.change(func() { s.fault = f }) }

func (s *Server) change(fn func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	fn()
}

// page returns one page of a list, and sets the Link header.
func page[T, Out any](c call, list []T, show func(T) Out) []Out {
	query := c.URL.Query()
	size, number := 30, 1
	if n, err := strconv.Atoi(query.Get("per_page")); err == nil && n > 0 {
		size = min(n, 100)
	}
	if n, err := strconv.Atoi(query.Get("page")); err == nil && n > 0 {
		number = min(n, len(list)+2)
	}
	if last := (len(list) + size - 1) / size; number < last {
		link := func(n int, rel string) string {
			q := maps.Clone(query)
			q.Set("page", strconv.Itoa(n))
			path, _, _ := strings.Cut(c.RequestURI, "?")
			return fmt.Sprintf(`<http://%s%s?%s>; rel=%q`, c.Host, path, q.Encode(), rel)
		}
		c.header.Set("Link", link(number+1, "next")+", "+link(last, "last"))
	}
	out := []Out{}
	for _, item := range list[min((number-1)*size, len(list)):min(number*size, len(list))] {
		out = append(out, show(item))
	}
	return out
}

// decode reads a request's JSON.
func decode[T any](c call) (body T, bad *refusal) {
	if c.Body == nil || json.NewDecoder(http.MaxBytesReader(nil, c.Body, 1<<20)).Decode(&body) != nil {
		return body, refuse(http.StatusBadRequest, "Problems parsing JSON")
	}
	return body, nil
}

func (s *Server) nextID() int64 {
	s.serial++
	return s.serial
}

// now is in whole seconds, as GitHub's times are.
func now() time.Time { return time.Now().UTC().Truncate(time.Second) }
