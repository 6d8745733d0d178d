// Package config reads a node's YAML file. A mistake in it is reported with the
// file, the line and the key.
package config

import (
	"time"

	"github.com/bwaa-net/bwaa/netcache"
)

// Config is one node's settings. docs/config.md describes each key.
type Config struct {
	Listen    string        `yaml:"listen"`
	Advertise string        `yaml:"advertise"`
	PublicURL string        `yaml:"public_url"`
	DataDir   Path          `yaml:"data_dir"`
	Sloth     time.Duration `yaml:"sloth"`
	Log       Log           `yaml:"log"`
	GitHub    GitHub        `yaml:"github"`
	Gitea     *Gitea        `yaml:"gitea"`
	Network   Network       `yaml:"network"`
	Bot       Bot           `yaml:"bot"`
	Trial     Trial         `yaml:"trial"`
	Upgrade   Upgrade       `yaml:"upgrade"`
	Bwaadcast Bwaadcast     `yaml:"bwaadcast"`
	Vote      Vote          `yaml:"vote"`
	Announce  Announce      `yaml:"announce"`
	Chat      *Chat         `yaml:"chat"`
	Fleet     *Fleet        `yaml:"fleet"`

	File string        `yaml:"-"` // absolute
	Addr netcache.Addr `yaml:"-"` // what the others reach; set by ForNode

	origins map[string]origin // where each key was set
	files   []string          // it and its overlays
	named   []string          // the same, as the user named them
	secrets []*Secret

	repoNamesHost bool // github.repo was written as a URL
}

// Log says how the node logs the network's activity.
type Log struct {
	Format string `yaml:"format"`
	Level  string `yaml:"level"`
	File   bool   `yaml:"file"`
}

// GitHub says which repository the node serves, and as whom.
type GitHub struct {
	Repo          string        `yaml:"repo"`
	Branch        string        `yaml:"branch"`
	User          string        `yaml:"user"`
	Token         Secret        `yaml:"token"`
	App           *App          `yaml:"app"`
	APIURL        string        `yaml:"api_url"`
	WebhookSecret Secret        `yaml:"webhook_secret"`
	Poll          time.Duration `yaml:"poll"`
	Writes        Writes        `yaml:"writes"`
}

// Writes is how much one account may write to GitHub.
type Writes struct {
	PerMinute int           `yaml:"per_minute"`
	PerHour   int           `yaml:"per_hour"`
	Gap       time.Duration `yaml:"gap"`
}

// Network says how the node finds and trusts its peers.
type Network struct {
	ClerkUser string          `yaml:"clerk_user"`
	Clerk     string          `yaml:"clerk"`
	ClerkKey  string          `yaml:"clerk_key"`
	Secret    Secret          `yaml:"secret"`
	FailAfter time.Duration   `yaml:"fail_after"`
	Deputies  []netcache.Addr `yaml:"deputies"`
}

// Bot is the user's program.
type Bot struct {
	Repo        Path               `yaml:"repo"`
	Dir         string             `yaml:"dir"`
	Build       string             `yaml:"build"`
	Run         string             `yaml:"run"`
	Env         map[string]*Secret `yaml:"env"`
	EnvFile     Path               `yaml:"env_file"`
	Persist     []string           `yaml:"persist"`
	Singleton   bool               `yaml:"singleton"`
	Sandbox     string             `yaml:"sandbox"`
	Writable    []Path             `yaml:"writable"`
	Hidden      []Path             `yaml:"hidden"`
	SlothProxy  bool               `yaml:"sloth_proxy"`
	StopSignal  string             `yaml:"stop_signal"`
	StopMode    string             `yaml:"stop_mode"`
	StopTimeout time.Duration      `yaml:"stop_timeout"`
	Serve       *Serve             `yaml:"serve"`
	Services    map[string]Service `yaml:"services"`
}

// The values of bot.stop_mode.
const (
	StopTree = "tree"
	StopMain = "main"
)

// Trial says which code this host tries, and how.
type Trial struct {
	Enabled      bool               `yaml:"enabled"`
	MaxHosts     int                `yaml:"max_hosts"`
	Allow        string             `yaml:"allow"`
	StartTimeout time.Duration      `yaml:"start_timeout"`
	Soak         time.Duration      `yaml:"soak"`
	Timeout      time.Duration      `yaml:"timeout"`
	Sloth        time.Duration      `yaml:"sloth"`
	Env          map[string]*Secret `yaml:"env"`
	MaxMemory    Size               `yaml:"max_memory"`
	MaxDisk      Size               `yaml:"max_disk"`
	Mode         string             `yaml:"mode"`
	Requests     []Request          `yaml:"requests"`
	Rate         int                `yaml:"rate"`
	Sample       Sample             `yaml:"sample"`
	Tolerance    Tolerance          `yaml:"tolerance"`
}

// Upgrade is this bot's policy on new commits.
type Upgrade struct {
	When        string        `yaml:"when"`
	Operational []string      `yaml:"operational"`
	Core        []string      `yaml:"core"`
	Watch       time.Duration `yaml:"watch"`
}

// Bwaadcast says where the channels are.
type Bwaadcast struct {
	Quiet  bool           `yaml:"quiet"`
	Repo   string         `yaml:"repo"`
	Issues map[string]int `yaml:"issues"`
	NATS   Secret         `yaml:"nats"`
}

// Vote sets the two votes on a pull request. A vote that is absent is not held.
type Vote struct {
	Merge  *MergeVote `yaml:"merge"`
	Trial  *TrialVote `yaml:"trial"`
	Voters []string   `yaml:"voters"` // VotersCollaborators, VotersStargazers, or logins
}

// MergeVote decides whether a pull request is merged or closed.
type MergeVote struct {
	Period        time.Duration `yaml:"period"`
	MinVotes      int           `yaml:"min_votes"`
	Supermajority float64       `yaml:"supermajority"`
}

func (v *MergeVote) setDefaults() { *v = MergeVote{15 * time.Minute, 7, 0.65} }

// TrialVote lets a commit run without a writer's approval.
type TrialVote struct {
	MinVotes int `yaml:"min_votes"`
}

func (v *TrialVote) setDefaults() { v.MinVotes = 3 }

// Announce says where else the clerk tells of verdicts and merges.
type Announce struct {
	Mastodon *Mastodon `yaml:"mastodon"`
	X        *X        `yaml:"x"`
}

// Mastodon is an account on a Mastodon server.
type Mastodon struct {
	URL   string `yaml:"url"`
	Token Secret `yaml:"token"`
}

// X is an account on X, with the four OAuth 1.0a values of its app.
type X struct {
	APIURL       string `yaml:"api_url"`
	APIKey       Secret `yaml:"api_key"`
	APISecret    Secret `yaml:"api_secret"`
	AccessToken  Secret `yaml:"access_token"`
	AccessSecret Secret `yaml:"access_secret"`
}

func (x *X) setDefaults() { x.APIURL = "https://api.x.com/" }

// The values of the keys that offer a choice.
const (
	SandboxAuto    = "auto"
	SandboxRequire = "require"
	SandboxOff     = "off"

	AllowCollaborators = "collaborators"
	AllowApproved      = "approved"
	AllowAnyone        = "anyone"

	WhenTrial = "trial"
	WhenMerge = "merge"
	WhenNever = "never"

	VotersCollaborators = "collaborators"
	VotersStargazers    = "stargazers"
)

// DefaultCheckTimeout is how long a check may take unless it says otherwise.
const DefaultCheckTimeout = 10 * time.Second

// Default returns the settings that a file starts from.
func Default() *Config {
	return &Config{
		Listen: "127.0.0.1:3000",
		Sloth:  time.Millisecond,
		Log:    Log{Format: "text", Level: "info"},
		GitHub: GitHub{
			Token:  Secret{source: "${GITHUB_TOKEN}"},
			APIURL: publicAPI,
			Poll:   30 * time.Second,
			Writes: Writes{PerMinute: 80, PerHour: 500, Gap: time.Second},
		},
		Network: Network{Secret: Secret{source: "${BWAA_SECRET}"}, FailAfter: 3 * time.Second},
		Bot:     Bot{Sandbox: SandboxAuto, StopSignal: "TERM", StopMode: StopTree, StopTimeout: 5 * time.Second},
		Trial: Trial{
			Enabled:      true,
			Allow:        AllowCollaborators,
			StartTimeout: time.Minute,
			Soak:         30 * time.Second,
			Timeout:      10 * time.Minute,
			Sloth:        300 * time.Millisecond,
			MaxDisk:      10 << 30,
			Mode:         ModeLive,
			Rate:         200,
			Sample:       Sample{Enabled: true},
			Tolerance:    Tolerance{Errors: 0.01, Latency: 2, LatencyMargin: 5 * time.Millisecond, CPU: 2, Memory: 2},
		},
		Upgrade: Upgrade{When: WhenMerge, Watch: 10 * time.Minute},
		Vote:    Vote{Voters: []string{VotersCollaborators}},
		origins: map[string]origin{},
	}
}
