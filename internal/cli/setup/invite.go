package setup

import (
	"bytes"
	"compress/zlib"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/netcache"
)

// invitePrefix names the format of an invite.
const invitePrefix = "bwaa1_"

// MaxInvite bounds an invite, packed or unpacked.
const MaxInvite = 64 << 10

// An Invite is what the next host needs. It holds the network's secret, and no token or
// value of the bot's environment.
type Invite struct {
	Clerk        peer.Target     `json:"clerk"`
	ClerkUser    string          `json:"clerk_user,omitempty"`
	Deputies     []netcache.Addr `json:"deputies,omitempty"`
	FailAfter    time.Duration   `json:"fail_after,omitempty"`
	Secret       string          `json:"secret"`
	Repo         string          `json:"repo,omitempty"`
	Branch       string          `json:"branch,omitempty"`
	APIURL       string          `json:"api_url,omitempty"`
	NATS         bool            `json:"nats,omitempty"` // its URL may hold a password
	Issues       map[string]int  `json:"issues,omitempty"`
	Quiet        bool            `json:"quiet,omitempty"`
	ChannelsRepo string          `json:"channels_repo,omitempty"`

	Dir       string   `json:"dir,omitempty"`
	EnvFile   string   `json:"env_file,omitempty"` // its path in the clone, and none of its values
	Persist   []string `json:"persist,omitempty"`
	Singleton bool     `json:"singleton,omitempty"`
	Stop      Stop     `json:"stop,omitzero"`

	Build    string                    `json:"build,omitempty"`
	Run      string                    `json:"run,omitempty"`
	Serve    *config.Serve             `json:"serve,omitempty"`
	Services map[string]config.Service `json:"services,omitempty"`
	Env      []string                  `json:"env,omitempty"`       // names only
	TrialEnv []string                  `json:"trial_env,omitempty"` // likewise
	Trial    TrialRules                `json:"trial,omitzero"`
}

// Stop is how the bot is stopped. What is absent has its default.
type Stop struct {
	Signal  *string        `json:"signal,omitempty"`
	Mode    *string        `json:"mode,omitempty"`
	Timeout *time.Duration `json:"timeout,omitempty"`
}

func stopOf(bot config.Bot) Stop {
	usual := config.Default().Bot
	return Stop{
		unless(bot.StopSignal, usual.StopSignal), unless(bot.StopMode, usual.StopMode),
		unless(bot.StopTimeout, usual.StopTimeout),
	}
}

// envFileOf returns where the next host is to have the env file, in its own clone.
func envFileOf(bot config.Bot) string {
	if bot.EnvFile == "" {
		return ""
	}
	if name, err := filepath.Rel(string(bot.Repo), string(bot.EnvFile)); err == nil && filepath.IsLocal(name) {
		return name
	}
	return filepath.Base(string(bot.EnvFile))
}

// NewInvite returns the invite to a node's network.
func NewInvite(cfg *config.Config, clerk peer.Target) Invite {
	return Invite{
		Clerk: clerk, ClerkUser: cfg.Network.ClerkUser, Deputies: cfg.Network.Deputies,
		FailAfter: cfg.Network.FailAfter, Secret: cfg.Network.Secret.Value(),
		Repo: cfg.GitHub.Repo, Branch: cfg.GitHub.Branch, APIURL: cfg.GitHub.APIURL,
		NATS: cfg.Bwaadcast.NATS.IsSet(), Issues: cfg.Bwaadcast.Issues,
		Quiet: cfg.Bwaadcast.Quiet, ChannelsRepo: cfg.Bwaadcast.Repo,
		Dir: cfg.Bot.Dir, EnvFile: envFileOf(cfg.Bot), Persist: cfg.Bot.Persist, Singleton: cfg.Bot.Singleton,
		Stop:  stopOf(cfg.Bot),
		Build: cfg.Bot.Build, Run: cfg.Bot.Run, Serve: cfg.Bot.Serve, Services: cfg.Bot.Services,
		Env: slices.Sorted(maps.Keys(cfg.Bot.Env)), TrialEnv: slices.Sorted(maps.Keys(cfg.Trial.Env)),
		Trial: rulesOf(cfg.Trial),
	}
}

// String returns the invite as one word. Its checksum tells one that was cut or mistyped.
func (i Invite) String() string {
	var packed bytes.Buffer
	w := zlib.NewWriter(&packed)
	//nolint:gosec // an invite is for carrying the secret; and this is plain data, into memory
	_, _ = json.NewEncoder(w).Encode(i), w.Close()
	return invitePrefix + base64.RawURLEncoding.EncodeToString(packed.Bytes())
}

// ParseInvite reads an invite, though a terminal or a mail may have wrapped it.
func ParseInvite(text string) (i Invite, err error) {
	word, ok := strings.CutPrefix(strings.Join(strings.Fields(text), ""), invitePrefix)
	if !ok || len(word) > MaxInvite {
		return i, errors.New("this is no invite: one starts with " + invitePrefix + ", and bwaa invite prints it")
	}
	r, err := zlib.NewReader(base64.NewDecoder(base64.RawURLEncoding, strings.NewReader(word)))
	var plain []byte
	if err == nil {
		plain, err = io.ReadAll(io.LimitReader(r, MaxInvite))
	}
	if err != nil || json.Unmarshal(plain, &i) != nil || !i.Clerk.Addr.Valid() || i.Clerk.Key == "" || i.Secret == "" {
		return Invite{}, errors.New("the invite is cut short or damaged; copy the whole line again")
	}
	return i, nil
}
