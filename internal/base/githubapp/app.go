// Package githubapp signs in as a GitHub App, and keeps the tokens of its installations fresh.
package githubapp

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/clip"
)

const (
	requestTimeout = 30 * time.Second
	maxAnswer      = 1 << 20
	maxRedirects   = 5
	retryAfter     = 5 * time.Second // a failure
	replaceEvery   = time.Minute     // at most, a token that GitHub refuses
)

// An App is one App on one GitHub. It is safe for concurrent use.
type App struct {
	api, id string
	key     func() string

	turn   chan struct{}     // held for the length of a call; it guards the rest
	grants map[string]*grant // by repository
	ahead  time.Duration     // GitHub's clock, of this host's
}

// A grant is the token for one repository, and how the last try for one went.
type grant struct {
	token            string
	renewAt, expires time.Time
	replaced         time.Time
	err              error
}

// New returns the App with that ID or client ID. The API's URL ends in a slash. Key is asked
// for the PEM text at each use.
func New(api, id string, key func() string) *App {
	return &App{api: api, id: id, key: key, turn: make(chan struct{}, 1), grants: map[string]*grant{}}
}

// A Refusal is GitHub's word that the App's settings are wrong.
type Refusal struct{ text string }

func (r *Refusal) Error() string { return r.text }

// A limitError is a rate limit.
type limitError struct{ wait time.Duration }

func (e *limitError) Error() string { return fmt.Sprintf("GitHub's rate limit holds for %v", e.wait) }

func (a *App) take(ctx context.Context) (release func(), _ error) {
	select {
	case a.turn <- struct{}{}:
		return func() { <-a.turn }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Token returns a token for the repository OWNER/NAME, renewing it once three quarters of its life are over.
// Refused is a token that GitHub has just turned down, or "".
func (a *App) Token(ctx context.Context, via http.RoundTripper, repo, refused string) (string, error) {
	release, err := a.take(ctx)
	if err != nil {
		return "", err
	}
	defer release()
	g := cmp.Or(a.grants[repo], &grant{})
	a.grants[repo] = g
	if refused != "" && refused == g.token && time.Since(g.replaced) >= replaceEvery {
		*g = grant{replaced: time.Now()}
	}
	if !time.Now().Before(g.renewAt) {
		if g.err = a.renew(ctx, via, repo, g); g.err != nil && ctx.Err() == nil {
			g.renewAt = time.Now().Add(retryAfter)
			if limit, ok := errors.AsType[*limitError](g.err); ok {
				g.renewAt = time.Now().Add(limit.wait)
			}
		}
	}
	if g.err != nil && !time.Now().Before(g.expires) {
		return "", fmt.Errorf("getting a token for the App: %w", g.err)
	}
	return g.token, nil
}

func (a *App) renew(ctx context.Context, via http.RoundTripper, repo string, g *grant) error {
	var installation struct{ ID int64 } // asked each time, since installing the App again changes it
	notInstalled := "the App is not installed on " + repo + ", or github.app.id is wrong"
	if err := a.ask(ctx, via, http.MethodGet, "repos/"+repo+"/installation", notInstalled, &installation); err != nil {
		return err
	}
	var made struct {
		Token   string
		Expires time.Time `json:"expires_at"`
	}
	path := fmt.Sprintf("app/installations/%d/access_tokens", installation.ID)
	if err := a.ask(ctx, via, http.MethodPost, path, notInstalled, &made); err != nil {
		return err
	}
	if made.Token == "" {
		return errors.New("GitHub's answer has no token")
	}
	now := time.Now()
	life := min(max(made.Expires.Sub(now.Add(a.ahead)), time.Second), time.Hour)
	g.token, g.renewAt, g.expires = made.Token, now.Add(life*3/4), now.Add(life)
	return nil
}

// Login returns the account under which the App writes.
func (a *App) Login(ctx context.Context, via http.RoundTripper) (string, error) {
	release, err := a.take(ctx)
	if err != nil {
		return "", err
	}
	defer release()
	var app struct{ Slug string }
	if err := a.ask(ctx, via, http.MethodGet, "app", "github.app.id is wrong", &app); err != nil {
		return "", err
	}
	if app.Slug == "" {
		return "", errors.New("GitHub's answer does not name the App")
	}
	return app.Slug + "[bot]", nil
}

// ask makes a request as the App itself. Missing says what a 404 means.
func (a *App) ask(ctx context.Context, via http.RoundTripper, method, path, missing string, into any) error {
	before := a.ahead
	status, header, body, err := a.send(ctx, via, method, path)
	if status == http.StatusUnauthorized && (a.ahead-before).Abs() > 30*time.Second {
		status, header, body, err = a.send(ctx, via, method, path) // signed by GitHub's clock this time
	}
	if err != nil {
		return err
	}
	if status < http.StatusMultipleChoices {
		return json.Unmarshal(body, into)
	}
	var answer struct{ Message string }
	_ = json.Unmarshal(body, &answer) // a proxy's page has none
	text := fmt.Sprintf("GitHub answered %d, %s",
		status, cmp.Or(clip.Line(answer.Message, 200), http.StatusText(status)))
	after, _ := strconv.Atoi(header.Get("Retry-After"))
	switch {
	case after > 0, status == http.StatusTooManyRequests, header.Get("X-Ratelimit-Remaining") == "0":
		return &limitError{time.Duration(min(cmp.Or(max(after, 0), 60), 3600)) * time.Second}
	case status == http.StatusUnauthorized:
		return &Refusal{text + "; github.app.key is not a key of the App that github.app.id names"}
	case status == http.StatusNotFound:
		return &Refusal{text + "; " + missing}
	case status == http.StatusForbidden:
		return &Refusal{text}
	}
	return errors.New(text)
}

// send names no version of the API: what is read here is the same in all of them.
func (a *App) send(ctx context.Context, via http.RoundTripper, method, path string) (int, http.Header, []byte, error) {
	jwt, err := sign(a.id, a.key(), time.Now().Add(a.ahead))
	if err != nil {
		return 0, nil, nil, err
	}
	req, err := http.NewRequestWithContext(ctx, method, a.api+path, nil)
	if err != nil {
		return 0, nil, nil, err
	}
	req.Header = http.Header{
		"Authorization": {"Bearer " + jwt}, "Accept": {"application/vnd.github+json"}, "User-Agent": {"bwaa"},
	}
	resp, err := (&http.Client{Transport: via, Timeout: requestTimeout, CheckRedirect: stayOnHost}).Do(req)
	if err != nil {
		return 0, nil, nil, err
	}
	defer resp.Body.Close()
	if theirs, err := http.ParseTime(resp.Header.Get("Date")); err == nil {
		a.ahead = time.Until(theirs.Add(time.Second)) // it is rounded down
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxAnswer))
	return resp.StatusCode, resp.Header, body, err
}

// stayOnHost follows a renamed repository, and nothing that leads to another host.
func stayOnHost(next *http.Request, past []*http.Request) error {
	first := past[0].URL
	if next.URL.Scheme != first.Scheme || next.URL.Host != first.Host || len(past) > maxRedirects {
		return http.ErrUseLastResponse
	}
	return nil
}
