package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/bwaa-net/bwaa/internal/base/lazy"
)

// A Secret is a value that may be given as ${VAR} or file:PATH.
type Secret struct {
	source string // as written
	key    string
	dir    string

	value string
	parts []string // what its variables stood for
	file  string   // that it was read from

	pieces      []piece // of the value
	fromEnvFile bool

	latest *atomic.Pointer[string] // what its file last held; its copies share that
	blank  func(string)
}

// Literal returns a Secret that stands for value.
func Literal(value string) Secret { return Secret{value: value} }

// Value returns the secret itself, once ForBot or ForNode has read it.
func (s *Secret) Value() string { return s.value }

var variable = lazy.Regexp(`\$\{[A-Za-z_][A-Za-z0-9_]*\}`)

func (s *Secret) read() error { return s.readExcept(func(string) bool { return false }) }

// readExcept leaves the late variables for Fill.
func (s *Secret) readExcept(late func(name string) bool) error {
	s.value, s.parts, s.pieces = "", nil, nil
	at := 0
	for _, ref := range variable().FindAllStringIndex(s.source, -1) {
		s.add(piece{text: s.source[at:ref[0]]})
		name := s.source[ref[0]+2 : ref[1]-1]
		switch value, set := os.LookupEnv(name); {
		case late(name):
			s.add(piece{text: name, late: true})
		case !set:
			return fmt.Errorf("the environment variable %s is not set", name)
		default:
			s.add(piece{text: value})
			s.parts = append(s.parts, value)
		}
		at = ref[1]
	}
	s.add(piece{text: s.source[at:]})
	if !strings.HasPrefix(s.source, "file:") || s.hasLate() { // file:${BWAA_STATE_DIR}/db is a URL for SQLite
		return nil
	}
	path, err := parsePath(strings.TrimSpace(strings.TrimPrefix(s.value, "file:")), s.dir)
	if err != nil {
		return err
	}
	text, err := ReadText(string(path))
	s.parts = nil // they were parts of its path
	s.value, s.file = strings.TrimRight(text, "\n"), string(path)
	s.latest = new(atomic.Pointer[string])
	s.latest.Store(new(strings.TrimSpace(text)))
	return err
}

// secretName marks the variables whose values are blanked even when the config
// spells them out. Blanking every value would blank words like "production".
var secretName = lazy.Regexp(`(?i)token|secret|passw|key|credential|authorization|cookie`)

// ForBot reads what running the bot needs.
func (c *Config) ForBot() error {
	if c.Bot.Run == "" {
		return c.Errorf("bot.run", "is needed: the command that runs your bot")
	}
	if err := cmp.Or(c.readEnvFile(), c.readNamed(c.Bot.Env, true), c.readNamed(c.Trial.Env, true)); err != nil {
		return err
	}
	for _, r := range c.Trial.Requests {
		if err := c.readNamed(r.Headers, false); err != nil {
			return err
		}
	}
	// A bot that runs without a node must not see the node's secrets either. ForNode
	// reports those that cannot be read.
	for _, own := range c.nodeSecrets() {
		if own.secret.read() == nil {
			c.secrets = append(c.secrets, own.secret)
		}
	}
	return nil
}

// readNamed reads the values of an environment, or of a request's headers.
func (c *Config) readNamed(named map[string]*Secret, isEnv bool) error {
	for _, name := range slices.Sorted(maps.Keys(named)) {
		s := named[name]
		var err error
		switch {
		case s.fromEnvFile:
		case isEnv:
			err = s.readExcept(c.lateIn(name))
		default:
			err = s.read()
		}
		if err != nil {
			return c.Errorf(s.key, "%v", err)
		}
		if s.fromEnvFile && !isPlainSetting(name, s.value) || s.value != s.source || secretName().MatchString(name) {
			c.secrets = append(c.secrets, s)
		}
	}
	return nil
}

type nodeSecret struct {
	key    string
	secret *Secret
	needed bool
}

func (c *Config) nodeSecrets() []nodeSecret {
	list := []nodeSecret{
		c.GitHub.credential(),
		{"network.secret", &c.Network.Secret, true},
		{"github.webhook_secret", &c.GitHub.WebhookSecret, false},
		{"bwaadcast.nats", &c.Bwaadcast.NATS, false},
	}
	if m := c.Announce.Mastodon; m != nil {
		list = append(list, nodeSecret{"announce.mastodon.token", &m.Token, true})
	}
	if x := c.Announce.X; x != nil {
		list = append(list,
			nodeSecret{"announce.x.api_key", &x.APIKey, true}, nodeSecret{"announce.x.api_secret", &x.APISecret, true},
			nodeSecret{"announce.x.access_token", &x.AccessToken, true},
			nodeSecret{"announce.x.access_secret", &x.AccessSecret, true})
	}
	return slices.Concat(list, c.chatSecrets(), c.fleetSecrets())
}

// ForNode reads and checks what running a node needs.
func (c *Config) ForNode() error {
	if err := c.ForBot(); err != nil {
		return err
	}
	for _, own := range c.nodeSecrets() {
		if err := c.readOwn(own); err != nil {
			return err
		}
	}
	if err := c.checkAppKey(); err != nil {
		return err
	}
	return c.resolveNames(dns(lookupTimeout))
}

// IsSet reports whether the config names a secret, read or not.
func (s *Secret) IsSet() bool { return s.source != "" }

// ForInvite reads the network's secret alone.
func (c *Config) ForInvite() error {
	return c.readOwn(nodeSecret{"network.secret", &c.Network.Secret, true})
}

func (c *Config) readOwn(own nodeSecret) error {
	err := own.secret.read()
	own.secret.value = strings.TrimSpace(own.secret.value)
	if err == nil && own.secret.value == "" && (own.needed || own.secret.source != "") {
		err = errors.New("is empty")
	}
	if err != nil {
		return c.Errorf(own.key, "%v", err)
	}
	return nil
}

// Secrets lists the values that no log, page or post may show.
func (c *Config) Secrets() []string {
	var values []string
	for _, s := range c.secrets {
		values = append(values, s.parts...)
		u, err := url.Parse(s.value)
		if err == nil && u.User != nil {
			password, ok := u.User.Password()
			if values = append(values, password); !ok {
				values = append(values, u.User.Username()) // a token
			}
		}
		if s != &c.Bwaadcast.NATS { // whose host belongs in error messages
			values = append(values, s.value)
		}
	}
	return values
}

// SecretFiles lists the config files, and those that they read secrets from.
func (c *Config) SecretFiles() []string {
	files := slices.Clone(c.files)
	if c.Bot.EnvFile != "" {
		files = append(files, string(c.Bot.EnvFile))
	}
	if s := c.Bot.Serve; s != nil && s.TLS != nil {
		files = append(files, string(s.TLS.Key))
	}
	for _, s := range c.secrets {
		if s.file != "" {
			files = append(files, s.file)
		}
	}
	return files
}
