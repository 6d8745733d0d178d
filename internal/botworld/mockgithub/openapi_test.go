package mockgithub_test

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"

	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/internal/forge/budget"
	"github.com/bwaa-net/bwaa/internal/forge/github"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

const head = "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa"

// Every route of the mock must be tried. A new one that only reads is tried by itself, with these in its
// path. One that writes needs a call in useClient.
var examples = strings.NewReplacer("{owner}", "acme", "{repo}", "bot", "{number}", "1", "{sha}", head,
	"{branch}", "main", "{login}", "ann")

// refusing are the routes on which the mock never succeeds, since bwaa only probes them.
var refusing = []string{"POST /repos/{}/{}/git/blobs", "POST /repos/{}/{}/pulls"}

func TestTheClientAndTheMockKeepToGitHubsDescription(t *testing.T) {
	testenv.Slow(t, "it reads 13 MB of JSON")
	for _, version := range []string{"2022-11-28", "2026-03-10"} {
		t.Run(version, func(t *testing.T) {
			mock := mockgithub.New("acme/bot", func(int, string) (string, error) {
				return strings.Repeat("b", 40), nil
			})
			patterns := slices.DeleteFunc(slices.Clone(mock.Patterns()), func(pattern string) bool {
				return pattern == "/" || strings.Contains(pattern, " /repositories/") // the same routes, by number
			})
			var routes []string
			for _, pattern := range patterns {
				routes = append(routes, routeOf(strings.Fields(pattern)[1]))
			}
			in := &inspector{t: t, doc: describe(t, routes, version), version: version, tried: map[string]bool{}}
			mock.SetFault(in.inspect)
			useClient(t, mock, in)
			for _, pattern := range patterns {
				method, path, _ := strings.Cut(pattern, " ")
				if method == http.MethodGet && !in.tried[routeOf(pattern)] {
					r := httptest.NewRequest(method, examples.Replace(path), nil)
					r.Header = http.Header{
						"Authorization": {"Bearer " + mockgithub.Token("acme")}, "X-Github-Api-Version": {version},
					}
					mock.ServeHTTP(httptest.NewRecorder(), r)
				}
				if !in.tried[routeOf(pattern)] {
					t.Errorf("nothing has succeeded on %s; add to useClient", pattern)
				}
			}
		})
	}
}

func clientFor(t *testing.T, mock *mockgithub.Server, access string) *github.Client {
	cfg := testenv.Must(config.Parse("c.yaml",
		"github: {repo: acme/bot, "+access+"}\nnetwork: {secret: s}\nbot: {run: x}"))
	testenv.OK(t, cfg.ForNode())
	notes := testenv.Must(netcache.Open(t.TempDir() + "/db"))
	t.Cleanup(func() { _ = notes.Close() })
	alone := netcache.TakeOffice{Bot: netcache.Bot{
		Addr: cfg.Addr, Key: "k", Release: netcache.Release{Head: head, Home: head},
	}}
	testenv.OK(t, notes.Commit(alone, ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), nil))
	writes := testenv.Must(budget.New(config.Writes{PerMinute: 1000, PerHour: 1000}, cfg.Addr, notes))
	return testenv.Must(github.New(cfg.GitHub, mock, writes))
}

// useClient does all that bwaa does on GitHub. Pull request 1 stays open.
func useClient(t *testing.T, mock *mockgithub.Server, in *inspector) {
	ctx, c := t.Context(), clientFor(t, mock, "token: "+mockgithub.Token("acme"))
	open := func(author string) int {
		return testenv.Must(mock.OpenPull(author, "A change", mockgithub.Pull{Head: head, Fork: author}, nil))
	}
	pr, merged, closed := open("ann"), open("ann"), open("bo")
	mock.Comment(pr, "bo", "from an account that will go")
	mock.DeleteUser("bo")
	mock.Star("ann")

	testenv.Must(c.Login(ctx))
	testenv.Must(c.Repository(ctx))
	testenv.Must(c.CanWrite(ctx, forge.User{Login: "ann"}))
	testenv.Must(c.Stargazers(ctx))
	issue := testenv.Must(c.CreateIssue(ctx, "TRIALS", "A channel", "Its body"))
	testenv.Must(c.CommentOnIssue(ctx, forge.Urgent, issue, "A post"))
	testenv.Must(c.Issue(ctx, issue))
	testenv.Must(c.IssuesBy(ctx, "ann"))
	testenv.OK(t, c.CloseIssue(ctx, issue))
	testenv.OK(t, c.OpenPulls().Refresh(ctx))
	testenv.Must(c.Pull(ctx, closed))
	comment := testenv.Must(c.CommentOnPull(ctx, forge.Urgent, pr, "Trying"))
	testenv.OK(t, c.EditComment(ctx, forge.Urgent, comment, "Passed"))
	testenv.Must(c.Comments(ctx, pr, time.Now().Add(-time.Hour)))
	testenv.OK(t, c.SetStatus(ctx, forge.Urgent, head, "bwaa/trial",
		forge.Status{State: "pending", Description: "Trying"}))
	testenv.OK(t, c.Merge(ctx, netcache.PullRef{PR: merged, Head: head}, "merge", "By vote"))
	if got := testenv.Must(c.PullOfCommit(ctx, netcache.Head(strings.Repeat("b", 40)))); got != merged {
		t.Errorf("the merge is taken for pull request %d's", got)
	}
	testenv.OK(t, c.ClosePull(ctx, closed))
	useRules(t, mock, c, open)
	mock.Delete(issue)
	if _, err := c.Issue(ctx, issue); !errors.Is(err, forge.ErrGone) {
		t.Errorf("a deleted issue gives %v", err)
	}

	key := testenv.Must(rsa.GenerateKey(rand.Reader, 1024)) //nolint:gosec // quick to make
	mock.InstallApp(123, "trials", &key.PublicKey)
	block := &pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)}
	t.Setenv("APP_KEY", string(pem.EncodeToMemory(block)))
	app := clientFor(t, mock, `app: {id: 123, key: "${APP_KEY}"}`)
	testenv.Must(app.Login(ctx))
	testenv.Must(app.CommentOnPull(ctx, forge.Urgent, pr, "As an App"))

	in.probing = true
	for _, p := range []github.Permission{
		github.WriteIssues, github.WritePulls, github.WriteStatuses, github.WriteContents,
	} {
		testenv.OK(t, c.Probe(ctx, p))
	}
	in.probing = false
}

// useRules merges under a ruleset and under classic protection, which stays.
func useRules(t *testing.T, mock *mockgithub.Server, c *github.Client, open func(author string) int) {
	ctx := t.Context()
	testenv.Must(c.HasStarred(ctx, forge.User{Login: "ann"}))
	for _, rules := range []mockgithub.Rules{
		{Approvals: 1, Checks: []string{"ci"}, Linear: true, Queue: true, Methods: []string{"squash"}},
		{Approvals: 1, Checks: []string{"ci"}, Linear: true, Classic: true},
	} {
		mock.SetRules(rules)
		ref := netcache.PullRef{PR: open("ann"), Head: head}
		mock.UpdatePull(ref.PR, func(p *mockgithub.Pull) {
			p.Commits = []mockgithub.Commit{{Name: "Ann", Email: "ann@example.com", Message: "A change"}}
		})
		mock.Review(ref.PR, "acme", "APPROVED")
		mock.Check(ref.PR, "ci", "success")
		mock.Check(ref.PR, "slow", "")
		testenv.Must(c.MergeTerms(ctx, ref))
		testenv.Must(c.CoAuthors(ctx, ref.PR))
		if err := c.Merge(ctx, ref, forge.Squash, "By vote"); errors.Is(err, forge.ErrQueued) != rules.Queue {
			t.Errorf("merging under %+v: %v", rules, err)
		}
	}
}

// An inspector holds each exchange with the mock to the description.
type inspector struct {
	t       *testing.T
	doc     *openapi3.T
	version string
	tried   map[string]bool
	probing bool // the requests are wrong on purpose
}

func (in *inspector) inspect(w http.ResponseWriter, r *http.Request, serve http.Handler) {
	if asked := r.Header.Get("X-Github-Api-Version"); asked != "" && asked != in.version {
		http.Error(w, `{"message": "This API version is no longer supported"}`, http.StatusGone)
		return
	}
	var sent []byte
	if r.Body != nil {
		sent = testenv.Must(io.ReadAll(r.Body))
	}
	r.Body = io.NopCloser(bytes.NewReader(sent))
	reply := httptest.NewRecorder()
	serve.ServeHTTP(reply, r)
	maps.Copy(w.Header(), reply.Header())
	w.WriteHeader(reply.Code)
	_, _ = w.Write(reply.Body.Bytes())

	if route := routeOf(r.Pattern); reply.Code < 300 || slices.Contains(refusing, route) {
		in.tried[route] = true
	}
	for _, err := range in.faults(r, sent, reply) {
		if err != nil {
			in.t.Errorf("%s %s, answered with %d: %v", r.Method, r.URL.RequestURI(), reply.Code, err)
		}
	}
}

func (in *inspector) faults(r *http.Request, sent []byte, reply *httptest.ResponseRecorder) (faults []error) {
	input := in.find(r)
	if input == nil {
		return []error{errors.New("GitHub has no such route")}
	}
	op := input.Route.Operation
	faults = append(faults, openapi3filter.ValidateRequest(r.Context(), input))
	for name := range r.URL.Query() {
		if op.Parameters.GetByInAndName("query", name) == nil {
			faults = append(faults, fmt.Errorf("GitHub takes no parameter %s", name))
		}
	}
	switch {
	case in.probing, len(sent) == 0 && (op.RequestBody == nil || !op.RequestBody.Value.Required):
	case op.RequestBody == nil:
		faults = append(faults, errors.New("GitHub takes no body"))
	default:
		faults = append(faults, fits(op.RequestBody.Value.Content, sent, false))
	}
	switch described := op.Responses.Status(reply.Code); {
	case reply.Code == http.StatusNotModified:
	case described != nil:
		faults = append(faults, fits(described.Value.Content, reply.Body.Bytes(), true))
	case reply.Code < 400: // it lists only some of the refusals
		faults = append(faults, errors.New("GitHub gives no such status"))
	}
	return faults
}

// find returns a request with its operation in the description, or nil.
func (in *inspector) find(r *http.Request) *openapi3filter.RequestValidationInput {
	for path, item := range in.doc.Paths.Map() {
		op := item.GetOperation(r.Method)
		if op == nil || r.Method+" "+routeOf(path) != routeOf(r.Pattern) {
			continue
		}
		values, params := strings.Split(r.URL.Path, "/"), map[string]string{}
		for i, segment := range strings.Split(path, "/") {
			params[strings.Trim(segment, "{}")] = values[i]
		}
		return &openapi3filter.RequestValidationInput{
			Request: r, PathParams: params, Route: &routers.Route{Spec: in.doc, PathItem: item, Operation: op},
			Options: &openapi3filter.Options{ExcludeRequestBody: true, SkipSettingDefaults: true},
		}
	}
	return nil
}

func fits(content openapi3.Content, body []byte, reply bool) error {
	media := content.Get("application/json")
	if media == nil {
		return nil // the description does not say
	}
	var value any
	if err := json.Unmarshal(body, &value); err != nil {
		return err
	}
	tighten(media.Schema, reply, map[*openapi3.Schema]bool{})
	return media.Schema.Value.VisitJSON(value, openapi3.MultiErrors(), openapi3.EnableFormatValidation(),
		openapi3.SetSchemaErrorMessageCustomizer(func(e *openapi3.SchemaError) string {
			return fmt.Sprintf("/%s: %s", strings.Join(e.JSONPointer(), "/"), e.Reason)
		}))
}
