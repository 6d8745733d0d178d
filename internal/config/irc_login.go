package config

import (
	"path/filepath"
	"strings"

	"github.com/bwaa-net/bwaa/internal/base/irc"
)

// NickServ is an account on an IRC network that has no SASL.
type NickServ struct {
	User     string `yaml:"user"`
	Password Secret `yaml:"password"`
}

// splitChannel takes an entry of channels apart. What follows the name is its key, as written.
func splitChannel(entry string) (name, key string) {
	if i := strings.IndexAny(entry, " \t"); i >= 0 {
		return entry[:i], strings.TrimSpace(entry[i:])
	}
	return entry, ""
}

// ChannelNames returns the channels without their keys.
func (i *IRC) ChannelNames() []string {
	names := make([]string, len(i.Channels))
	for n, entry := range i.Channels {
		names[n], _ = splitChannel(entry)
	}
	return names
}

// ChannelKeys returns the keys by channel, once ForNode has read the secrets.
func (i *IRC) ChannelKeys() map[string]string {
	keys := map[string]string{}
	for _, k := range i.keys {
		keys[k.channel] = k.secret.Value()
	}
	return keys
}

type channelKey struct {
	channel string
	secret  *Secret
}

// newChannelKey returns the key that is written at a place in the config.
func (c *Config) newChannelKey(place, channel, source string) channelKey {
	list := place[:strings.LastIndex(place, ".")]
	dir, _ := filepath.Abs(filepath.Dir(c.origins[list].file)) // an empty one shows when the file is read
	return channelKey{channel, &Secret{source: source, key: place, dir: dir}}
}

// external reports whether SASL is to use the certificate.
func (i *IRC) external() bool {
	return i.SASL != nil && !i.SASL.Password.IsSet() && i.ClientCert.IsSet()
}

func (c *Config) validateLogin(key string, i *IRC) error {
	switch {
	case i.SASL != nil && i.SASL.User == "" && !i.external():
		return c.Errorf(key+".sasl", "needs a user and a password, or else client_cert beside it")
	case i.ClientCert.IsSet() && !i.TLS:
		return c.Errorf(key+".client_cert", "is of no use with tls: false")
	case i.NickServ != nil && i.NickServ.User != "" && !irc.IsNick(i.NickServ.User):
		return c.Errorf(key+".nickserv.user", "takes the nick under which the account is registered")
	}
	return nil
}

// secrets points into i, which is at that key.
func (i *IRC) secrets(key string) []nodeSecret {
	return append(i.accountSecrets(key),
		nodeSecret{key + ".password", &i.Password, false}, nodeSecret{key + ".client_cert", &i.ClientCert, false})
}

// accountSecrets are those that a copy of i shares with it.
func (i *IRC) accountSecrets(key string) (list []nodeSecret) {
	if i.SASL != nil && !i.external() {
		list = append(list, nodeSecret{key + ".sasl.password", &i.SASL.Password, true})
	}
	if i.NickServ != nil {
		list = append(list, nodeSecret{key + ".nickserv.password", &i.NickServ.Password, true})
	}
	for _, k := range i.keys {
		list = append(list, nodeSecret{k.secret.key, k.secret, true})
	}
	return list
}

// maxNickServPassword leaves room for the rest of the line.
const maxNickServPassword = 300

// Login returns what a client needs to connect, once ForNode has read the secrets. Key is
// where i is in the config.
func (c *Config) Login(key string, i *IRC) (login irc.Login, err error) {
	login = irc.Login{
		Server: i.Address(), TLS: i.TLS, Nick: i.Nick, Password: i.Password.Value(), Pace: irc.Pace(i.Pace),
		ClientCert: i.ClientCert.Value(), SASLExternal: i.external(),
	}
	if i.SASL != nil && !i.external() {
		login.SASLUser, login.SASLPassword = i.SASL.User, i.SASL.Password.Value()
	}
	if i.NickServ != nil {
		login.NickServUser, login.NickServPassword = i.NickServ.User, i.NickServ.Password.Value()
	}
	if p := login.NickServPassword; len(p) > maxNickServPassword || strings.ContainsAny(p, " \r\n\x00") {
		return login, c.Errorf(key+".nickserv.password", "takes up to %d bytes without a space", maxNickServPassword)
	}
	if _, err := login.Certificates(); err != nil {
		return login, c.Errorf(key+".client_cert",
			"takes file:PATH, of a PEM file with both the certificate and its unencrypted key: %v", err)
	}
	for _, k := range i.keys {
		if !irc.IsKey(k.secret.Value()) {
			return login, c.Errorf(k.secret.key,
				"the key of %s takes up to %d bytes, with no space or comma, and no colon first", k.channel, irc.MaxKey)
		}
	}
	if i.CAFile != "" {
		if login.CA, err = ReadText(string(i.CAFile)); err == nil {
			_, err = login.Roots()
		}
	}
	if err != nil {
		return login, c.Errorf(key+".ca_file", "%v", err)
	}
	return login, nil
}
