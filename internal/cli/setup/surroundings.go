package setup

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge/budget"
	"github.com/bwaa-net/bwaa/internal/forge/connect"
	"github.com/bwaa-net/bwaa/internal/host/git"
	"github.com/bwaa-net/bwaa/netcache"
)

// WorkTree returns the top of the clone that dir is in, or dir if it is in none.
func WorkTree(dir string) string {
	for top := dir; top != filepath.Dir(top); top = filepath.Dir(top) {
		if project(top).has(".git") {
			return top
		}
	}
	return dir
}

// API returns the API of the GitHub that a repository is on, or "" if that cannot be told. Repo is
// as the operator wrote it, and counts before the clone's origin if it names a host.
func API(ctx context.Context, repo string, clone *git.Clone) string {
	switch {
	case strings.Contains(repo, ":"):
		return config.APIOf(repo)
	case strings.Count(strings.Trim(repo, "/"), "/") == 2:
		return config.APIOf("https://" + repo)
	}
	return config.APIOf(clone.Server(ctx))
}

// TokenAccount returns whose token is in the environment, or "" if that cannot be learned at once.
func TokenAccount(ctx context.Context, apiURL string) string {
	token := os.Getenv(tokenVariable(apiURL))
	if token == "" || apiURL == "" {
		return ""
	}
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	hub, err := connect.To(config.GitHub{APIURL: strings.TrimSuffix(apiURL, "/") + "/", Token: config.Literal(token)},
		&budget.Budget{})
	if err != nil {
		return ""
	}
	login, _ := hub.Login(ctx) // bwaa check says what is wrong with a token
	return login
}

// AddressTowards returns the address from which this host would reach the clerk, with the
// first free port from the clerk's own.
func AddressTowards(ctx context.Context, clerk netcache.Addr) (string, error) {
	route, err := new(net.Dialer).DialContext(ctx, "udp", string(clerk)) // which sends nothing
	if err != nil {
		return "", err
	}
	defer route.Close()
	ip, first := route.LocalAddr().(*net.UDPAddr).IP, route.RemoteAddr().(*net.UDPAddr).Port
	for port := first; port < first+100; port++ {
		addr := net.JoinHostPort(ip.String(), strconv.Itoa(port))
		if probe, err := new(net.ListenConfig).Listen(ctx, "tcp", addr); err == nil &&
			probe.Close() == nil && addr != string(clerk) {
			return addr, nil
		}
	}
	return "", fmt.Errorf("no port from %d on is free at %s", first, ip)
}
