package github

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/internal/forge/budget"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

type fixture struct {
	*Client
	mock  *mockgithub.Server
	cfg   *config.Config
	notes *netcache.Cache
}

func newFixture(t *testing.T, token string) *fixture {
	f := &fixture{mock: mockgithub.New("acme/bot", nil), notes: testenv.Must(netcache.Open(t.TempDir() + "/db"))}
	t.Cleanup(func() { _ = f.notes.Close() })
	f.cfg = testenv.Must(config.Parse("c.yaml",
		fmt.Sprintf("github: {repo: acme/bot, token: %s}\nnetwork: {secret: s}\nbot: {run: x}", token)))
	testenv.OK(t, f.cfg.ForNode())
	head := netcache.Head(strings.Repeat("a", 40))
	alone := netcache.TakeOffice{Bot: netcache.Bot{
		Addr: f.cfg.Addr, Key: "k", Release: netcache.Release{Head: head, Home: head},
	}}
	testenv.OK(t, f.notes.Commit(alone, ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), nil))
	f.restart()
	return f
}

func (f *fixture) restart() {
	f.Client = testenv.Must(New(f.cfg.GitHub, f.mock,
		testenv.Must(budget.New(f.cfg.GitHub.Writes, f.cfg.Addr, f.notes))))
}

func TestRateLimitsAreObeyed(t *testing.T) {
	for name, c := range map[string]struct {
		status int
		header func() http.Header
		body   string
		waits  []time.Duration
	}{
		"403 with retry-after": {
			403, func() http.Header { return http.Header{"Retry-After": {"90"}} },
			"{}", []time.Duration{90 * time.Second},
		},
		"429 with retry-after": {
			429, func() http.Header { return http.Header{"Retry-After": {"7"}} },
			"{}", []time.Duration{7 * time.Second},
		},
		"429 and nothing else": {
			429, func() http.Header { return nil }, "", []time.Duration{time.Minute, 2 * time.Minute, 4 * time.Minute},
		},
		"403 in words only": {
			403, func() http.Header { return nil },
			`{"message":"You have exceeded a secondary rate limit"}`, []time.Duration{time.Minute},
		},
		"the primary limit, by GitHub's own clock": {403, func() http.Header {
			theirs := time.Now().Add(-5 * time.Hour)
			return http.Header{
				"Date": {theirs.UTC().Format(http.TimeFormat)}, "X-Ratelimit-Remaining": {"0"},
				"X-Ratelimit-Reset": {fmt.Sprint(theirs.Add(10 * time.Minute).Unix())},
			}
		}, "{}", []time.Duration{10*time.Minute + time.Second}},
	} {
		synctest.Test(t, func(t *testing.T) {
			f := newFixture(t, mockgithub.Token("acme"))
			var asked []time.Time
			f.mock.SetFault(func(w http.ResponseWriter, r *http.Request, serve http.Handler) {
				if asked = append(asked, time.Now()); len(asked) > len(c.waits) {
					serve.ServeHTTP(w, r)
					return
				}
				for key, values := range c.header() {
					w.Header()[key] = values
				}
				w.WriteHeader(c.status)
				fmt.Fprint(w, c.body)
			})
			for _, err := f.Repository(t.Context()); err != nil; _, err = f.Repository(t.Context()) {
				if _, limited := errors.AsType[*LimitError](err); !limited {
					t.Fatalf("%s: %v", name, err)
				}
				if len(c.waits) == 1 {
					f.restart() // which is no way around it
				}
				time.Sleep(time.Second)
			}
			for i, want := range c.waits {
				if got := asked[i+1].Sub(asked[i]); got != want {
					t.Errorf("%s: it waited %v, want %v", name, got, want)
				}
			}
		})
	}
}

func TestReadsAreConditionalAndPaged(t *testing.T) {
	f := newFixture(t, mockgithub.Token("acme"))
	issue := f.mock.OpenIssue("acme", "long")
	f.mock.Fill(issue, 2250)
	for round, want := range []int{3, 3, 4} {
		comments, err := f.Comments(t.Context(), issue, time.Time{})
		if quota := f.mock.Usage("acme").Quota; err != nil || len(comments) != 250+round/2 || quota != want {
			t.Fatalf("round %d: %d comments for a quota of %d, want %d: %v", round, len(comments), quota, want, err)
		}
		if round == 1 {
			f.mock.Comment(issue, "acme", "one more")
		}
	}
}

// A full last page keeps its ETag when a comment starts a new one.
func TestANewPageIsNoticedBehindAnUnchangedOne(t *testing.T) {
	f := newFixture(t, mockgithub.Token("acme"))
	f.mock.SetFault(func(w http.ResponseWriter, r *http.Request, serve http.Handler) { serve.ServeHTTP(bare304{w}, r) })
	issue := f.mock.OpenIssue("acme", "long")
	f.mock.Fill(issue, 2400)
	testenv.Must(f.Comments(t.Context(), issue, time.Time{}))
	f.mock.Comment(issue, "acme", "the 101st")
	if got := testenv.Must(f.Comments(t.Context(), issue, time.Time{})); len(got) != 101 {
		t.Errorf("%d comments", len(got))
	}
}

// bare304 leaves the Link header out of a 304, as HTTP allows.
type bare304 struct{ http.ResponseWriter }

func (w bare304) WriteHeader(status int) {
	if status == http.StatusNotModified {
		w.Header().Del("Link")
	}
	w.ResponseWriter.WriteHeader(status)
}

func TestErrorsNameTheFix(t *testing.T) {
	if _, err := newFixture(t, "nonsense").Repository(t.Context()); err == nil ||
		!strings.Contains(err.Error(), "github.token is wrong") {
		t.Errorf("a bad token gives %v", err)
	}
	f := newFixture(t, mockgithub.Token("acme"))
	f.mock.Withhold("acme", "metadata=read")
	if _, err := f.Repository(t.Context()); err == nil ||
		!strings.Contains(err.Error(), "needs Metadata: read (metadata=read)") {
		t.Errorf("an under-scoped token gives %v", err)
	}
}

func TestTheTokenStaysWithItsHost(t *testing.T) {
	f := newFixture(t, mockgithub.Token("acme"))
	followed := false
	f.mock.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		if r.Host == "api.github.com" {
			http.Redirect(w, r, "https://elsewhere.invalid/", http.StatusFound)
		} else if followed = true; r.Header.Get("Authorization") != "" {
			t.Error("the token followed a redirect")
		}
	})
	if _, _ = f.Repository(t.Context()); !followed {
		t.Error("the redirect was not followed")
	}
}

func TestABudgetHoldsAcrossRestartsAndLeavesRoomForTheUrgent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, "t")
		var writes []time.Time
		for start := time.Now(); time.Since(start) < 3*time.Hour; f.restart() {
			testenv.OK(t, f.budget.Spend(t.Context(), forge.Bulk))
			writes = append(writes, time.Now())
			if wait := f.budget.Delay(forge.Urgent); wait != time.Second {
				t.Fatalf("after %d bulk writes an urgent one waits %v", len(writes), wait)
			}
		}
		if len(writes) < 300 || len(writes) > 3*250 {
			t.Errorf("%d bulk writes in three hours", len(writes))
		}
	})
}
