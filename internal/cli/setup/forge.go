package setup

import (
	"cmp"
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge/gitea"
)

// FindForge fills in the repository and its API from the clone's origin, unless they are given.
func (h *Host) FindForge(ctx context.Context) {
	asking, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	site, repo := config.SplitRemote(h.Clone.Origin)
	if h.APIURL != "" {
		h.APIURL = strings.TrimSuffix(h.APIURL, "/") + "/"
	} else if found := gitea.Find(asking, http.DefaultTransport, site); found != "" {
		h.APIURL = found + config.GiteaAPI
	} else {
		h.APIURL = API(ctx, h.Repo, h.Clone)
	}
	if !h.onGitea() {
		repo = config.RepoOf(h.Clone.Origin)
	}
	h.Repo = cmp.Or(h.Repo, repo)
}

func (i Invite) onGitea() bool { return config.GitHub{APIURL: i.APIURL}.IsGitea() }

// tokenVariable names the variable that has the token for an API.
func tokenVariable(apiURL string) string {
	if (config.GitHub{APIURL: apiURL}).IsGitea() {
		return "GITEA_TOKEN"
	}
	return "GITHUB_TOKEN"
}

func (h Host) writeForge(b *strings.Builder, line func(key, value string)) {
	if h.onGitea() {
		b.WriteString("\ngitea:\n")
		line("  url", strings.TrimSuffix(h.APIURL, config.GiteaAPI))
	} else {
		b.WriteString("\ngithub:\n")
	}
	line("  repo", h.Repo)
	line("  branch", h.Branch)
	b.WriteString("  token: ${" + tokenVariable(h.APIURL) + "}\n")
	usual := config.Default().GitHub.APIURL
	if !h.onGitea() && (h.APIURL != usual || config.APIOf(h.Clone.Origin) != usual) {
		line("  api_url", h.APIURL)
	}
}
