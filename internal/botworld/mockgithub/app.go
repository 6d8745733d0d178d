package mockgithub

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strconv"
	"strings"
	"time"

	gh "github.com/google/go-github/v60/github"
)

// asApp stands in place of a permission, for the routes that take an App's own signature.
const asApp = "app"

const installationID = 77

// founded is when everything that has no time of its own was made.
var founded = &gh.Timestamp{Time: time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)}

var granted = &gh.InstallationPermissions{
	Metadata: new("read"), Contents: new("write"), Issues: new("write"), PullRequests: new("write"),
	Statuses: new("write"),
}

// An app is a GitHub App that is installed on the repository.
type app struct {
	id      int64
	slug    string
	key     *rsa.PublicKey
	account *account
	tokens  map[string]time.Time // when each expires
}

// InstallApp installs the App with that ID and key, which may write as SLUG[bot]. Doing it
// again revokes the App's tokens.
func (s *Server) InstallApp(id int64, slug string, key *rsa.PublicKey) {
	s.change(func() {
		s.app = &app{id, slug, key, s.user(slug + "[bot]"), map[string]time.Time{}}
		s.app.account.permission = Write
	})
}

func (s restAPI) appRoutes() {
	s.mux.Handle("GET /app", s.endpoint(asApp, func(call) any {
		return &gh.App{
			ID: &s.app.id, Slug: &s.app.slug, Name: &s.app.slug, Owner: s.repoJSON().Owner,
			Permissions: granted, CreatedAt: founded, UpdatedAt: founded,
		}
	}))
	s.handle("GET", "/installation", asApp, func(call) any {
		return &gh.Installation{
			ID: new(int64(installationID)), AppID: &s.app.id, AppSlug: &s.app.slug,
			Permissions: granted, CreatedAt: founded, UpdatedAt: founded,
		}
	})
	s.mux.Handle("POST /app/installations/{id}/access_tokens", s.endpoint(asApp, func(c call) any {
		if c.PathValue("id") != strconv.Itoa(installationID) {
			return notFound
		}
		token, expires := "ghs_"+rand.Text(), now().Add(time.Hour)
		s.app.tokens[token] = expires
		return &gh.InstallationToken{Token: &token, ExpiresAt: &gh.Timestamp{Time: expires}}
	}))
}

// accountOf returns whose a token is, or nil.
func (s *Server) accountOf(token string) *account {
	if login, ok := strings.CutPrefix(token, tokenPrefix); ok {
		return s.accounts[login]
	}
	if s.app != nil && time.Now().Before(s.app.tokens[token]) {
		return s.app.account
	}
	return nil
}

// verify refuses anything but a JSON Web Token that the App has just signed.
func (a *app) verify(jwt string) *refusal {
	var claims struct{ Iat, Exp, Iss int64 }
	parts, decode := strings.Split(jwt, "."), base64.RawURLEncoding.DecodeString
	undecodable := refuse(http.StatusUnauthorized, "A JSON web token could not be decoded")
	if a == nil || len(parts) != 3 {
		return undecodable
	}
	payload, _ := decode(parts[1])
	signature, _ := decode(parts[2])
	sum, at := sha256.Sum256([]byte(parts[0]+"."+parts[1])), time.Now().Unix()
	switch {
	case json.Unmarshal(payload, &claims) != nil || claims.Iss != a.id:
		return refuse(http.StatusNotFound, "Integration not found")
	case rsa.VerifyPKCS1v15(a.key, crypto.SHA256, sum[:], signature) != nil:
		return undecodable
	case claims.Iat > at || claims.Exp <= at || claims.Exp > at+600:
		return refuse(http.StatusUnauthorized, "'Expiration time' claim ('exp') is out of range")
	}
	return nil
}
