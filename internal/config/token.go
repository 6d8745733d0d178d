package config

import (
	"context"
	"net/http"
	"os"
	"slices"
	"strings"

	"github.com/bwaa-net/bwaa/internal/base/githubapp"
)

// App is a GitHub App, as which the node acts in place of an account.
type App struct {
	ID  string `yaml:"id"`
	Key Secret `yaml:"key"`

	session *githubapp.App
}

// Current returns the secret as it is now: one in a file is read again. While that file is
// missing or empty, as it may be in the middle of a rotation, the last value stands.
func (s *Secret) Current() string {
	if s.latest == nil {
		return s.value
	}
	if info, err := os.Stat(s.file); err == nil && info.Mode().IsRegular() { // a pipe can be read only once
		text, _ := ReadText(s.file)
		if text = strings.TrimSpace(text); text != "" {
			s.latest.Store(&text)
		}
	}
	return s.show(*s.latest.Load())
}

func (s *Secret) show(value string) string {
	if s.blank != nil && value != "" {
		s.blank(value)
	}
	return value
}

// OnToken has blank called with each token, and each key of the App, before it is used.
// It comes after ForBot or ForNode, and before the section is copied.
func (g *GitHub) OnToken(blank func(string)) {
	if g.Token.blank = blank; g.App != nil {
		g.App.Key.blank = blank
	}
}

// CurrentToken returns the token to use now, for the API or for git.
func (g *GitHub) CurrentToken(ctx context.Context) (string, error) {
	return g.TokenVia(ctx, http.DefaultTransport, "")
}

// TokenVia is CurrentToken for a caller with a transport of its own. Refused is a token that
// has just been turned down, or "".
func (g *GitHub) TokenVia(ctx context.Context, via http.RoundTripper, refused string) (string, error) {
	if g.App == nil {
		return g.Token.Current(), nil
	}
	token, err := g.App.session.Token(ctx, via, g.Repo, refused)
	return g.Token.show(token), err
}

// Login returns the account under which the App writes.
func (a *App) Login(ctx context.Context, via http.RoundTripper) (string, error) {
	return a.session.Login(ctx, via)
}

// credential is the secret with which the node signs in.
func (g *GitHub) credential() nodeSecret {
	if g.App != nil {
		return nodeSecret{"github.app.key", &g.App.Key, true}
	}
	return nodeSecret{"github.token", &g.Token, true}
}

func (c *Config) validateApp() error {
	g := &c.GitHub
	if g.App == nil {
		return nil
	}
	if token := g.Token.source; token != "" && token != Default().GitHub.Token.source {
		tokenFile, appFile := c.origins["github.token"].file, c.origins["github.app"].file
		if tokenFile == appFile {
			return c.Errorf("github.app", "stands in place of github.token; remove one of them")
		}
		if slices.Index(c.named, tokenFile) > slices.Index(c.named, appFile) { // an overlay has the last word
			g.App = nil
			return nil
		}
	}
	switch {
	case !isName(g.App.ID):
		return c.Errorf("github.app.id", "takes the App ID or the client ID from the App's settings page")
	case !g.App.Key.IsSet():
		return c.Errorf("github.app.key", "is needed: the App's private key, such as file:app.pem")
	}
	g.App.session = githubapp.New(g.APIURL, g.App.ID, g.App.Key.Current)
	return nil
}

func (c *Config) checkAppKey() error {
	if app := c.GitHub.App; app != nil {
		if _, err := githubapp.ParseKey(app.Key.value); err != nil {
			return c.Errorf("github.app.key", "%v", err)
		}
	}
	return nil
}
