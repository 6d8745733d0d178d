package launch

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bwaa-net/bwaa/internal/base/lazy"
	"github.com/bwaa-net/bwaa/internal/config"
)

// certificateFiles name the authorities that a tool trusts.
var certificateFiles = strings.Fields(`SSL_CERT_FILE NODE_EXTRA_CA_CERTS REQUESTS_CA_BUNDLE CURL_CA_BUNDLE PIP_CERT
	GIT_SSL_CAINFO CARGO_HTTP_CAINFO NPM_CONFIG_CAFILE`)

// toolSettings say where tools are, what they build for, and how they reach their packages. None names a
// place that a tool writes to: caches stay in the release's HOME.
var toolSettings = slices.Concat(certificateFiles, strings.Fields(`
	USER LOGNAME SSL_CERT_DIR HTTP_PROXY HTTPS_PROXY ALL_PROXY NO_PROXY
	CC CXX CFLAGS CXXFLAGS CPPFLAGS LDFLAGS CPATH LIBRARY_PATH LD_LIBRARY_PATH PKG_CONFIG_PATH JAVA_HOME
	GOROOT GOPROXY GOPRIVATE GONOPROXY GONOSUMDB GOSUMDB GOINSECURE GOFLAGS GOTOOLCHAIN
	CGO_ENABLED CGO_CFLAGS CGO_LDFLAGS
	NPM_CONFIG_REGISTRY NPM_CONFIG_PROXY NPM_CONFIG_HTTPS_PROXY COREPACK_NPM_REGISTRY YARN_NPM_REGISTRY_SERVER
	PIP_INDEX_URL PIP_EXTRA_INDEX_URL PIP_FIND_LINKS PIP_NO_INDEX PIP_TRUSTED_HOST PIP_PROXY PYENV_VERSION
	UV_DEFAULT_INDEX UV_INDEX UV_INDEX_URL UV_EXTRA_INDEX_URL UV_NATIVE_TLS UV_PYTHON
	RUSTUP_TOOLCHAIN RUSTFLAGS RBENV_VERSION`))

// toolHomes are the variables of version managers, which otherwise look for their compilers in HOME.
var toolHomes = map[string]string{
	"RUSTUP_HOME": ".rustup", "PYENV_ROOT": ".pyenv", "NVM_DIR": ".nvm", "RBENV_ROOT": ".rbenv",
	"ASDF_DATA_DIR": ".asdf", "VOLTA_HOME": ".volta", "SDKMAN_DIR": ".sdkman", "MISE_DATA_DIR": ".local/share/mise",
}

// toolFiles are the files in a home in which tools keep the same settings, each with the prefix that
// makes a variable of a key. The bot cannot read them, since they hold tokens too.
var toolFiles = []struct{ path, prefix string }{
	{".npmrc", "npm_config_"}, {".pip/pip.conf", "PIP_"}, {".config/pip/pip.conf", "PIP_"}, {".config/go/env", ""},
}

var (
	credentials = lazy.Regexp(`[^\s/,|]@|\$\{|\?`) // in a URL, before its host or in its query
)

// toolchain returns the variables with which the operator's tools work under another HOME.
// It leaves out whatever may hold a secret.
func (l *Launcher) toolchain() map[string]string {
	env := map[string]string{"PYTHONUNBUFFERED": "1"} // as on a terminal, a line is to be seen once it is printed
	if l.Sandboxed && os.Geteuid() == 0 {
		env["TAR_OPTIONS"] = "--no-same-owner" // root's tar gives files away, which the sandbox does not allow
	}
	home := os.Getenv("HOME")
	for name, usual := range toolHomes {
		if dir := os.Getenv(name); dir != "" {
			env[name] = dir
		} else if info, err := os.Stat(filepath.Join(home, usual)); err == nil && info.IsDir() && home != "" {
			env[name] = filepath.Join(home, usual)
		}
	}
	settings := settingsIn(home)
	for _, pair := range os.Environ() {
		if name, value, _ := strings.Cut(pair, "="); slices.Contains(toolSettings, strings.ToUpper(name)) {
			settings[spelling(name)] = value
		}
	}
	for name, value := range settings {
		aroundSloth := l.proxy != nil && strings.EqualFold(name, "NO_PROXY")
		secret := credentials().MatchString(value) && !filepath.IsAbs(value) || l.opts.Redact.String(value) != value
		if !aroundSloth && !secret && !l.operatorSets(name) {
			env[name] = value
		}
	}
	return env
}

// operatorSets reports whether the config has a variable in any spelling. Tools differ in which they prefer.
func (l *Launcher) operatorSets(name string) bool {
	for own := range l.opts.Config.Bot.Env {
		if strings.EqualFold(own, name) {
			return true
		}
	}
	return false
}

// spelling gives npm's variables, which it reads in either case, one name.
func spelling(name string) string {
	if lower := strings.ToLower(name); strings.HasPrefix(lower, "npm_config_") {
		return lower
	}
	return name
}

func settingsIn(home string) map[string]string {
	settings := map[string]string{}
	if !filepath.IsAbs(home) {
		return settings
	}
	for _, file := range toolFiles {
		text, _ := config.ReadText(filepath.Join(home, file.path))
		for line := range strings.Lines(text) {
			key, value, _ := strings.Cut(line, "=")
			key, value = strings.TrimSpace(key), strings.Trim(strings.TrimSpace(value), `"`)
			name := strings.ToUpper(file.prefix + strings.ReplaceAll(key, "-", "_"))
			if value != "" && slices.Contains(toolSettings, name) {
				settings[spelling(name)] = value
			}
		}
	}
	return settings
}

// certificates lists the files of authorities that the bot is pointed to, which may lie in a hidden folder.
func (l *Launcher) certificates() (files []string) {
	env := l.toolchain()
	for _, name := range certificateFiles {
		path := env[spelling(name)]
		if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() && filepath.IsAbs(path) {
			files = append(files, path)
		}
	}
	return files
}
