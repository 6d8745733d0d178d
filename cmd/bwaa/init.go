package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/cli/setup"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/git"
)

const shadowMode = `  trials  in shadow mode

In shadow mode a pull request runs as a copy that no user reaches, beside a copy of the live code.
Both are sent a sample of your users' GET requests, and are compared. One host is enough for that.
Put any GET that changes something in trial.sample.exclude.
`

const singletonMode = `  hosts   one runs the bot, and the others stand by

A pull request never runs as your bot. It is built, and with trial.env it also runs under a staging account.
`

func (a *app) init() *cobra.Command {
	var host setup.Host
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Set up the first host, in a clone of your bot",
		Long: "Writes a short config for the network's clerk, and a fresh secret in a private file beside it.\n" +
			"It guesses the bot's settings from the clone, and says why.\n" +
			"In a monorepo, you can run it in the bot's folder.",
		Example: "  bwaa init\n  bwaa init --listen 192.0.2.1:3000",
		Args:    cobra.NoArgs,
	}
	flags := cmd.Flags()
	flags.StringVar(&host.Listen, "listen", config.Default().Listen,
		"the `IP:PORT` to listen on; other hosts must be able to reach it")
	flags.StringVar(&host.Repo, "repo", "", "the repository's `OWNER/NAME` (default: from origin)")
	flags.StringVar(&host.APIURL, "api-url", "",
		"the API's `URL`, which for Gitea ends in /api/v1/ (default: from origin)")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		var here string
		if host.Clone, here, err = cloneHere(cmd.Context()); err != nil {
			return err
		}
		host.Secret, host.Quiet = rand.Text(), true
		host.FindForge(cmd.Context())
		host.Guess(cmd.Context(), here)
		// The first host is the clerk, whoever owns the repository.
		owner, _, _ := strings.Cut(host.Repo, "/")
		switch login := setup.TokenAccount(cmd.Context(), host.APIURL); {
		case login == "":
			return a.setUp(cmd, host, "set network.clerk_user to the token's account, unless that owns the repository")
		case !strings.EqualFold(login, owner):
			host.ClerkUser = login
		}
		return a.setUp(cmd, host)
	}
	return cmd
}

// cloneHere opens the clone that the command is run in, and returns which folder of it that is.
func cloneHere(ctx context.Context) (_ *git.Clone, here string, _ error) {
	dir, err := os.Getwd()
	if err != nil {
		return nil, "", err
	}
	top := setup.WorkTree(dir)
	clone, err := git.OpenClone(ctx, top)
	if err != nil {
		return nil, "", usagef("%w; run this in a clone of your bot's repository", err)
	}
	return clone, strings.Trim(strings.TrimPrefix(dir, top), "/"), nil
}

// setUp writes a host's config, and says what is left to do.
func (a *app) setUp(cmd *cobra.Command, host setup.Host, steps ...string) error {
	secretFile, err := host.Write(a.configFile)
	if err != nil {
		return err
	}
	flag := ""
	if cmd.Flags().Changed("config") {
		flag = " --config " + a.configFile
	}
	text := fmt.Sprintf("Wrote %s, and the network's secret to %s.\n\n  listen  %s\n",
		a.configFile, secretFile, host.Listen)
	for _, row := range [][2]string{
		{"clerk", string(host.Clerk.Addr)}, {"repo", host.Repo}, {"dir", host.Dir}, {"build", host.Build},
		{"run", host.Run}, {"env", host.EnvFile}, {"keeps", strings.Join(host.Persist, ", ")},
	} {
		if row[1] != "" {
			text += fmt.Sprintf("  %-6s  %s\n", row[0], row[1])
		}
	}
	if host.Serve != nil {
		text += fmt.Sprintf("  serve   %s, with overlap: %t\n", host.Serve.Listen, host.Serve.Overlap)
	}
	switch {
	case host.Singleton:
		text += singletonMode
	case host.Trial.Mode == config.ModeShadow:
		text += shadowMode
	}
	for i, guess := range host.Guesses {
		if i == 0 {
			text += "\nGuessed, so look these over:\n"
		}
		text += "  " + clip.Line(guess, 400) + "\n"
	}
	text += "\nNext:\n"
	if host.Repo == "" && config.RepoOf(host.Clone.Origin) == "" {
		text += "  set github.repo, which origin does not name\n"
	}
	if host.APIURL == "" {
		text += "  set github.api_url, since origin does not show which GitHub it is on\n"
	}
	if host.Run == "" {
		text += "  set bot.run to the command that runs your bot\n"
	}
	if host.Clerk.Addr == "" && strings.HasPrefix(host.Listen, "127.") {
		text += "  set listen to this host's own address, if other hosts are to join\n"
	}
	if n := host.Trial.Withheld; n > 0 {
		text += fmt.Sprintf("  copy the trial.requests that have headers or a body; the invite left out %d\n", n)
	}
	if _, err := os.Stat(filepath.Join(host.Clone.Dir, host.EnvFile)); err != nil {
		text += "  copy " + host.EnvFile + " from another host into the clone; an invite has none of its values\n"
	}
	if host.Singleton && len(host.TrialEnv) == 0 {
		text += "  set trial.env to a staging account, so that pull requests are run and not only built\n"
	}
	if !host.Singleton && (host.Serve == nil || !host.Serve.Overlap) && host.Trial.Mode != config.ModeShadow {
		text += "  to have pull requests tried, have a second host; " +
			"or set trial.mode to shadow, and trial.env to staging values\n"
	}
	for _, step := range append(host.Steps, steps...) {
		text += "  " + step + "\n"
	}
	for _, name := range host.Variables() {
		if _, set := os.LookupEnv(name); !set {
			text += "  export " + name + "=...\n"
		}
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s  bwaa check%s\n  bwaa run%[2]s\n", text, flag)
	return err
}
