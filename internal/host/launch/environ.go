package launch

import (
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/bwaa-net/bwaa/internal/config"
)

// inherited reports whether the bot gets the node's own value of a variable.
func inherited(name string) bool {
	return slices.Contains([]string{"PATH", "LANG", "LANGUAGE", "TZ"}, name) || strings.HasPrefix(name, "LC_")
}

func (l *Launcher) environ(in Instance) []string {
	cfg, folders := l.opts.Config, l.opts.Store.Folders(in.Install)
	env := map[string]string{"HOME": folders.Home, "TMPDIR": folders.Tmp}
	maps.Copy(env, l.toolchain())
	for _, pair := range os.Environ() {
		if name, value, _ := strings.Cut(pair, "="); inherited(name) {
			env[name] = value
		}
	}
	if in.Port != 0 {
		env["HOST"] = "127.0.0.1" // unless the operator uses that name for something else
	}
	own := map[string]string{
		"BWAA_HEAD": string(in.Head), "BWAA_STATE_DIR": folders.State,
		"BWAA_SLOTH": l.Sloth.Write().String(), "BWAA_SLOTH_FILE": l.Sloth.path,
	}
	if in.Port != 0 {
		own["PORT"] = strconv.Itoa(in.Port)
	}
	if in.ShadowOf != nil {
		own["BWAA_SHADOW"] = "1"
	}
	if in.PR != nil {
		own["BWAA_PR"] = strconv.Itoa(*in.PR)
	}
	configured := map[string]*config.Secret{}
	if maps.Copy(configured, cfg.Bot.Env); in.Tried {
		maps.Copy(configured, cfg.Trial.Env)
	}
	late := maps.Clone(env) // what such names as ${PORT} stand for
	for name, value := range configured {
		late[name] = value.Fill(own)
	}
	maps.Copy(late, own)
	for name, value := range configured {
		env[name] = value.Fill(late)
	}
	maps.Copy(env, own)
	var list []string
	for _, name := range slices.Sorted(maps.Keys(env)) {
		list = append(list, name+"="+env[name])
	}
	return list
}

// throughProxy points a command at the sloth proxy. Builds and checks go direct.
func (l *Launcher) throughProxy(env []string) []string {
	if l.proxy == nil {
		return env
	}
	for _, name := range []string{"HTTP_PROXY", "HTTPS_PROXY", "http_proxy", "https_proxy"} {
		env = slices.DeleteFunc(env, func(pair string) bool { return strings.HasPrefix(pair, name+"=") })
		env = append(env, name+"="+l.proxy.URL)
	}
	return env
}
