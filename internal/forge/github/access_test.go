package github

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestARotatedTokenIsReadAgain(t *testing.T) {
	file := t.TempDir() + "/token"
	write := func(text string) { testenv.OK(t, os.WriteFile(file, []byte(text), 0o600)) }
	write(mockgithub.Token("acme"))
	f := newFixture(t, `"file:`+file+`"`)
	f.mock.AddUser("ann", mockgithub.Write)
	expect := func(when, want string) {
		t.Helper()
		if got, err := f.Login(t.Context()); got != want {
			t.Errorf("%s it is %q, want %s: %v", when, got, want, err)
		}
	}
	expect("at first", "acme")
	write("\ufeff" + mockgithub.Token("ann") + " \r\n")
	expect("after a rotation", "ann")
	write("")
	expect("while the file is empty", "ann")
	testenv.OK(t, os.Remove(file))
	expect("while the file is away", "ann")
}

func TestEveryExampleDeliveryIsTaken(t *testing.T) {
	var events []struct {
		Name     string
		Examples []json.RawMessage
	}
	testenv.OK(t, json.Unmarshal(testenv.Octokit(t, "webhooks-examples/api.github.com/index.json"), &events))
	f, taken, looks := newFixture(t, "t"), 0, 0
	f.repo.Store(new("Codertocat/Hello-World"))
	for _, event := range events {
		for i, body := range event.Examples {
			r := httptest.NewRequest(http.MethodPost, "/", bytes.NewReader(body))
			r.Header.Set("X-Github-Event", event.Name)
			r.Header.Set("X-Hub-Signature-256", mockgithub.Sign("s", body))
			hint, err := f.ReadWebhook(r, "s")
			if taken++; err != nil || event.Name == "pull_request" && hint.PR == 0 {
				t.Errorf("%s %d: %+v, %v", event.Name, i, hint, err)
			}
			if hint.Look {
				looks++
			}
		}
	}
	if taken < 273 || looks == 0 {
		t.Errorf("%d deliveries, of which %d were worth a look", taken, looks)
	}
}

func TestARefusedVersionIsNotAMissingThing(t *testing.T) {
	for _, c := range []struct {
		status int
		body   string
	}{
		{410, `{"message":"API version 2022-11-28 is no longer supported"}`},
		{410, `{"message":"Gone"}`},
		{400, `{"message":"Bad Request","errors":"The X-GitHub-API-Version is not a supported version."}`},
	} {
		f, served := newFixture(t, mockgithub.Token("acme")), "2026-03-10"
		refusals := 0
		f.mock.SetFault(func(w http.ResponseWriter, r *http.Request, serve http.Handler) {
			if r.Header.Get("X-Github-Api-Version") == served {
				serve.ServeHTTP(w, r)
				return
			}
			refusals++
			w.WriteHeader(c.status)
			fmt.Fprint(w, c.body)
		})
		number, err := f.CreateIssue(t.Context(), "TRIALS", "title", "body")
		if err != nil || len(f.mock.Issues()) != 1 {
			t.Errorf("%s: a write gives %v", c.body, err)
			continue
		}
		f.mock.Delete(number)
		if _, err := f.Issue(t.Context(), number); !errors.Is(err, forge.ErrGone) || refusals != 1 {
			t.Errorf("%s: after %d refusals a deleted issue gives %v", c.body, refusals, err)
		}
		served = "2030-01-01"
		if pr, err := f.Pull(t.Context(), 1); err == nil || forge.Missing(err) ||
			!strings.Contains(err.Error(), "upgrade bwaa") {
			t.Errorf("%s: with neither version: %+v, %v", c.body, pr, err)
		}
	}
}
