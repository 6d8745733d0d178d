package setup

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/goccy/go-yaml"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/git"
)

// A Host is the settings of a new host. Its Invite has no clerk on the first.
type Host struct {
	Invite
	Listen string
	Clone  *git.Clone
	// WhyOnce is why the bot may not run twice, if that was guessed.
	WhyOnce string
	// ReadyLine is what a chat bot prints once it is connected, and Staging are the variables that say as whom.
	ReadyLine string
	Staging   []string
	// Guesses says why keys have their values, and Steps is what is left to do.
	Guesses, Steps []string
}

// Write makes a config file and, beside it, a private file with the secret, whose name it
// returns. It overwrites neither, and has git ignore both.
func (h Host) Write(configFile string) (secretFile string, err error) {
	path, err := filepath.Abs(configFile)
	if err != nil {
		return "", err
	}
	secretFile = strings.TrimSuffix(configFile, filepath.Ext(configFile)) + ".secret"
	cloneDir := h.Clone.Dir
	if cloneDir == filepath.Dir(path) {
		cloneDir = ""
	}
	text := h.text(cloneDir, filepath.Base(secretFile))
	if _, err := config.Parse(configFile, text); err != nil {
		return "", err
	}
	if err := create(configFile, text); err != nil {
		return "", err
	}
	if err := create(secretFile, h.Secret+"\n"); err != nil {
		return "", errors.Join(err, os.Remove(configFile))
	}
	return secretFile, h.exclude(path, filepath.Join(filepath.Dir(path), filepath.Base(secretFile)))
}

func create(path, content string) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists already; remove it, or name another config with --config", path)
	}
	if err != nil {
		return err
	}
	_, err = f.WriteString(content)
	return errors.Join(err, f.Close())
}

// exclude keeps files in the clone from being committed, without changing a tracked file.
func (h Host) exclude(paths ...string) error {
	var lines string
	for _, path := range paths {
		if rel, err := filepath.Rel(h.Clone.Dir, path); err == nil && filepath.IsLocal(rel) {
			lines += "\n**/" + rel
		}
	}
	if lines == "" {
		return nil
	}
	info := filepath.Join(h.Clone.GitDir, "info")
	if err := os.MkdirAll(info, 0o750); err != nil {
		return err
	}
	f, err := os.OpenFile(filepath.Join(info, "exclude"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	_, err = f.WriteString(lines + "\n")
	return errors.Join(err, f.Close())
}

func (h Host) text(cloneDir, secretFile string) string {
	var b strings.Builder
	line := func(key, value string) {
		if value != "" {
			fmt.Fprintf(&b, "%s: %s\n", key, scalar(value))
		}
	}
	b.WriteString("# This host's bwaa node. \"bwaa check\" tests these settings.\n")
	line("listen", h.Listen)
	h.writeForge(&b, line)
	b.WriteString("\nnetwork:\n")
	line("  clerk_user", h.ClerkUser)
	line("  clerk", string(h.Clerk.Addr))
	line("  clerk_key", string(h.Clerk.Key))
	line("  secret", "file:"+secretFile)
	if h.FailAfter != 0 && h.FailAfter != config.Default().Network.FailAfter {
		line("  fail_after", h.FailAfter.String())
	}
	for i, deputy := range h.Deputies {
		if i == 0 {
			b.WriteString("  deputies:\n")
		}
		fmt.Fprintf(&b, "    - %s\n", scalar(string(deputy)))
	}
	h.writeChannels(&b, line)
	b.WriteString("\nbot:\n")
	line("  repo", cloneDir)
	line("  dir", h.Dir)
	line("  build", h.Build)
	if line("  run", h.Run); h.Run == "" {
		b.WriteString("  run: \"\" # the command that runs your bot\n")
	}
	env := func(heading, prefix string, names []string) {
		for i, name := range names {
			if i == 0 {
				b.WriteString(heading)
			}
			line("    "+scalar(name), "${"+prefix+name+"}")
		}
	}
	if cloneDir != "" && h.EnvFile != "" {
		h.EnvFile = filepath.Join(cloneDir, h.EnvFile)
	}
	line("  env_file", h.EnvFile)
	env("  env:\n", "", h.Env)
	h.writeKeeping(&b)
	h.writeServe(&b, line)
	h.writeServices(&b)
	if rules := h.Trial.text(h.Singleton); rules != "" || len(h.TrialEnv) > 0 || h.Singleton {
		b.WriteString("\ntrial:\n" + rules)
	}
	env("  env:\n", trialPrefix, h.TrialEnv)
	if h.Singleton && len(h.TrialEnv) == 0 {
		h.writeStaging(&b)
	}
	return b.String()
}

// trialPrefix keeps a trial's lesser credentials apart from the bot's of the same name.
const trialPrefix = "TRIAL_"

// Variables lists what the config takes from the environment.
func (h Host) Variables() []string {
	names := append([]string{tokenVariable(h.APIURL)}, h.Env...)
	for _, name := range h.TrialEnv {
		names = append(names, trialPrefix+name)
	}
	if h.NATS {
		names = append(names, "NATS_URL")
	}
	return names
}

func (h Host) writeChannels(b *strings.Builder, line func(key, value string)) {
	if h.NATS || len(h.Issues) > 0 || h.Quiet || h.ChannelsRepo != "" {
		b.WriteString("\nbwaadcast:\n")
	}
	if h.Quiet {
		b.WriteString("  quiet: true # each bot edits its own comments, so that its posts mail nobody\n")
	}
	line("  repo", h.ChannelsRepo)
	if h.NATS {
		line("  nats", "${NATS_URL}")
	}
	for i, channel := range slices.Sorted(maps.Keys(h.Issues)) {
		if i == 0 {
			b.WriteString("  issues:\n")
		}
		fmt.Fprintf(b, "    %s: %d\n", scalar(channel), h.Issues[channel])
	}
}

func (h Host) writeServe(b *strings.Builder, line func(key, value string)) {
	s := h.Serve
	if s == nil {
		return
	}
	b.WriteString("  # The node takes the bot's requests at this address, " +
		"and gives the bot a port in PORT.\n  serve:\n")
	line("    listen", s.Listen)
	switch {
	case s.Overlap:
		b.WriteString("    overlap: true # two copies of the bot may run at once\n")
	case h.WhyOnce != "":
		fmt.Fprintf(b, "    overlap: false # two copies never run at once, since %s\n", h.WhyOnce)
	default:
		b.WriteString("    overlap: false\n")
	}
	if s.Drain != config.DefaultDrain {
		line("    drain", s.Drain.String())
	}
	for i, proxy := range s.TrustedProxies {
		if i == 0 {
			b.WriteString("    trusted_proxies:\n")
		}
		fmt.Fprintf(b, "      - %s\n", scalar(proxy.String()))
	}
	if s.TLS != nil {
		b.WriteString("    tls:\n")
		line("      cert", string(s.TLS.Cert))
		line("      key", string(s.TLS.Key))
	}
}

// writeKeeping writes what the bot keeps, and how it is run and stopped.
func (h Host) writeKeeping(b *strings.Builder) {
	for i, path := range h.Persist {
		if i == 0 {
			b.WriteString("  # These outlive a release. The first start takes what the clone has there.\n  persist:\n")
		}
		fmt.Fprintf(b, "    - %s\n", scalar(path))
	}
	if h.Singleton {
		b.WriteString("  singleton: true # one host runs the bot, and the others stand by\n")
	}
	writeValue(b, "  ", "stop_signal", reflect.ValueOf(h.Stop.Signal))
	writeValue(b, "  ", "stop_mode", reflect.ValueOf(h.Stop.Mode))
	writeValue(b, "  ", "stop_timeout", reflect.ValueOf(h.Stop.Timeout))
}

// writeStaging shows a chat bot's operator how to have pull requests run.
func (h Host) writeStaging(b *strings.Builder) {
	b.WriteString("  # A pull request is only built, until it has an account of its own to log in with:\n  # env:\n")
	names := h.Staging
	if len(names) == 0 {
		names = []string{"TOKEN"}
	}
	for _, name := range names {
		fmt.Fprintf(b, "  #   %s: ${%s%[1]s}\n", name, trialPrefix)
	}
}

// scalar quotes a value unless YAML reads it back as it is.
func scalar(value string) string {
	var read map[string]string
	if yaml.Unmarshal([]byte("k: "+value), &read) == nil && read["k"] == value && strconv.CanBackquote(value) {
		return value
	}
	return strconv.Quote(value)
}
