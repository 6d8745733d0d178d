package git

import (
	"context"
	"encoding/base64"
	"net/netip"
	"net/url"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/lazy"
)

// A Token opens private repositories over HTTPS, on the one host that it is for.
type Token struct {
	APIURL string
	Value  string
	// Current, if set, is asked in place of Value before each command that goes to that host.
	Current func(context.Context) (string, error)
}

// isFor reports whether a repository's URL is on the token's own host.
func (t Token) isFor(repo *url.URL) bool {
	api, err := url.Parse(t.APIURL)
	if err != nil || api.Scheme != repo.Scheme {
		return false
	}
	own, other := hostOf(api), hostOf(repo)
	return own == other || strings.Trim(api.Path, "/") == "" && own == "api."+other
}

func hostOf(u *url.URL) string {
	return strings.TrimSuffix(strings.ToLower(u.Host), map[string]string{"https": ":443", "http": ":80"}[u.Scheme])
}

// A remote is the clone's origin, and how to get in.
type remote struct {
	url      string // without a password
	settings []setting
	password string // from the URL
	login    *login // nil if git is left to the operator's settings
}

// A login is a user and a password for one site.
type login struct {
	site, user string
	token      Token
}

func newRemote(clone *Clone, token Token) remote {
	r := remote{url: clone.Origin, settings: clone.access}
	u, err := url.Parse(clone.Origin)
	if err != nil || u.Scheme != "https" && u.Scheme != "http" {
		return r
	}
	in := &login{site: u.Scheme + "://" + u.Host, user: "x-access-token"}
	if password, ok := u.User.Password(); ok {
		r.password, in.user, in.token.Value = password, u.User.Username(), password
	} else if token.isFor(u) {
		in.token = token
	}
	own := slices.ContainsFunc(clone.access, func(s setting) bool { return strings.HasSuffix(s.key, ".extraheader") })
	if (in.token.Value != "" || in.token.Current != nil) && !own {
		u.User = nil
		r.url, r.login = u.String(), in
	}
	return r
}

// Password returns the one in the origin's URL, if it has one.
func (c *Clone) Password() string { return newRemote(c, Token{}).password }

var redirected = lazy.Regexp(`returned error: 30\d`)

// answerWithLogin is a credential helper. It keeps the password off every command line.
const answerWithLogin = `!f() { echo "username=$BWAA_GIT_USER"; echo "password=$BWAA_GIT_PASSWORD"; }; f`

// run runs a command with the password. A header saves a round trip, but git would go on sending it to wherever
// it is redirected. So after a redirect the password is given only when its own site asks for it.
func (l *login) run(ctx context.Context, c command, args []string) (_ string, err error) {
	password := l.token.Value
	if l.token.Current != nil {
		if password, err = l.token.Current(ctx); err != nil {
			return "", err
		}
	}
	if c.login = nil; password == "" {
		return c.run(ctx, args...)
	}
	header := "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(l.user+":"+password))
	direct, http := c, "http."+l.site+"/."
	direct.settings = append(slices.Clone(c.settings),
		setting{http + "extraheader", header}, setting{http + "followRedirects", "false"})
	if out, err := direct.run(ctx, args...); err == nil || !redirected().MatchString(err.Error()) {
		return out, err
	}
	helper := "credential." + l.site + ".helper" // the empty one keeps the operator's helpers from storing it
	c.settings = append(slices.Clone(c.settings), setting{helper, ""}, setting{helper, answerWithLogin})
	c.env = append(slices.Clone(c.env), "BWAA_GIT_USER="+l.user, "BWAA_GIT_PASSWORD="+password)
	return c.run(ctx, args...)
}

var sshRemote = lazy.Regexp(
	`^(?:(?:git\+)?ssh://(?:[^/]*@)?(\w[\w.-]*)[:/]|(?:[^/]*@)?(\w[\w.-]*):(?:[^/]|/[^/]))`)

func sshHost(remote string) string {
	if m := sshRemote().FindStringSubmatch(remote); m != nil {
		return strings.ToLower(m[1] + m[2])
	}
	return ""
}

// Server returns the origin, or if that names its host by an alias of git's or of ssh's, a URL on the
// host behind the alias. It asks no server.
func (c *Clone) Server(ctx context.Context) string {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	origin := c.Origin
	if host := sshHost(origin); host != "" && !strings.Contains(host, ".") {
		if expanded, err := c.git().run(ctx, "ls-remote", "--get-url", "origin"); err == nil {
			origin = expanded
		}
	}
	alias := sshHost(origin)
	if alias == "" || alias == "github.com" {
		return origin
	}
	ssh := exec.CommandContext(ctx, "ssh", "-G", alias)
	ssh.WaitDelay = time.Second
	out, _ := ssh.Output() // without ssh there are no aliases
	for line := range strings.Lines(string(out)) {
		if host, ok := strings.CutPrefix(strings.TrimSpace(line), "hostname "); ok && host != "localhost" {
			if _, err := netip.ParseAddr(host); err != nil { // a certificate is for a name
				return "ssh://" + host + "/"
			}
		}
	}
	return origin
}
