package mockgithub

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func sample(t *testing.T, name string, path ...any) any {
	var value any
	testenv.OK(t, json.Unmarshal(testenv.Must(os.ReadFile(testenv.Shared(t, "github-samples/"+name))), &value))
	for _, step := range path {
		if i, ok := step.(int); ok {
			value = value.([]any)[i]
		} else {
			value = value.(map[string]any)[step.(string)]
		}
	}
	return value
}

func ask(s *Server, method, path, body string) (*httptest.ResponseRecorder, any) {
	req := httptest.NewRequest(method, path, strings.NewReader(body))
	req.Header.Set("Authorization", "token "+Token("acme"))
	w := httptest.NewRecorder()
	s.ServeHTTP(w, req)
	var value any
	_ = json.Unmarshal(w.Body.Bytes(), &value)
	return w, value
}

// within reports each field of got that GitHub's own answer does not have, with that type.
func within(t *testing.T, path string, got, recorded any) {
	t.Helper()
	if got == nil || recorded == nil {
		return
	}
	if fmt.Sprintf("%T", got) != fmt.Sprintf("%T", recorded) {
		t.Errorf("%s is a %T, and on GitHub a %T", path, got, recorded)
		return
	}
	switch got := got.(type) {
	case map[string]any:
		for key, value := range got {
			theirs, ok := recorded.(map[string]any)[key]
			if !ok {
				t.Errorf("GitHub has no %s.%s", path, key)
			}
			within(t, path+"."+key, value, theirs)
		}
	case []any:
		within(t, path+"[0]", got[0], recorded.([]any)[0])
	}
}

func TestShapesAreGitHubs(t *testing.T) {
	s := New("acme/bot", nil)
	events := make(chan any, 10)
	hook := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var event any
		_ = json.Unmarshal(testenv.Must(io.ReadAll(r.Body)), &event)
		events <- event
	}))
	defer hook.Close()
	s.SetWebhook(hook.URL, "secret")
	testenv.Must(s.OpenPull("ann", "A change", Pull{Head: "abc", Fork: "ann"}, nil))
	within(t, "pull_request", <-events, sample(t, "webhooks/pull_request.opened.json"))
	s.Comment(s.OpenIssue("ann", "A question"), "ann", "Why?")
	within(t, "issue_comment", <-events, sample(t, "webhooks/issue_comment.created.json"))
	s.Pushed()
	within(t, "push", <-events, sample(t, "webhooks/push.json"))

	for _, c := range []struct {
		method, path, body string
		file               string
	}{
		{"GET", "", "", "get-repository.json"},
		{"GET", "/issues?per_page=1", "", "paginate-issues.json"},
		{"POST", "/statuses/abc", `{"state":"failure","context":"c"}`, "create-status.json"},
		{"POST", "/statuses/abc", `{"state":"odd"}`, "errors.json"},
	} {
		w, got := ask(s, c.method, "/repos/acme/bot"+c.path, c.body)
		recorded := sample(t, "rest/"+c.file, 0).(map[string]any)
		if problem, ok := got.(map[string]any); ok && problem["errors"] != nil {
			// only errors of the code "custom" have one
			delete(problem["errors"].([]any)[0].(map[string]any), "message")
		}
		within(t, c.file, got, recorded["response"])
		if w.Code != int(recorded["status"].(float64)) {
			t.Errorf("%s: status %d, and on GitHub %v", c.file, w.Code, recorded["status"])
		}
		for name := range w.Header() {
			if _, ok := recorded["headers"].(map[string]any)[strings.ToLower(name)]; !ok {
				t.Errorf("%s: GitHub sends no %s", c.file, name)
			}
		}
	}
}

func TestItIsAsStrictAsGitHub(t *testing.T) {
	s := New("acme/bot", nil)
	full, open := s.OpenIssue("acme", "full"), s.OpenIssue("acme", "open")
	s.Fill(full, 0)
	comment := func(issue int, body string) string {
		w, _ := ask(s, "POST", fmt.Sprintf("/repos/acme/bot/issues/%d/comments", issue), `{"body":"`+body+`"}`)
		return fmt.Sprint(w.Code, " ", w.Body)
	}
	expect := func(got, status, text string) {
		t.Helper()
		if !strings.HasPrefix(got, status) || !strings.Contains(got, text) {
			t.Errorf("got %.200s, want %s with %q", got, status, text)
		}
	}
	expect(comment(full, "x"), "403", "more than 2500 comments")
	expect(comment(open, strings.Repeat("x", 65537)), "422", "65536")
	for range 78 {
		expect(comment(open, "x"), "201", "")
	}
	expect(comment(open, "x"), "403", "secondary-rate-limits")
	s.SetLimits(Limits{Requests: s.Usage("acme").Quota})
	if w, _ := ask(s, "GET", "/user", ""); w.Code != http.StatusForbidden ||
		w.Header().Get("X-Ratelimit-Remaining") != "0" {
		t.Errorf("past the primary limit: %d %v", w.Code, w.Header())
	}
}
