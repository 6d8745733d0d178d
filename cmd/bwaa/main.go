// Command bwaa runs a bot from a git repository on a few hosts, tries each pull
// request on one of them, and rolls back what breaks.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/supervisor"
)

func main() {
	supervisor.RunHelper()
	botworld.RunHelper()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A closed stdout, as under `| head`, must not kill a command before it has cleaned up.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	status := execute(ctx, os.Args[1:])
	stop()
	os.Exit(status)
}

// The exit statuses.
const (
	exitFailed = 1
	exitUsage  = 2
)

// errQuiet ends a command that has already said why it failed.
var errQuiet = errors.New("failed")

// A usageError is a mistake on the command line.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// app holds the flags that every command takes.
type app struct {
	configFile string
	overlays   []string
}

func (a *app) root() *cobra.Command {
	root := &cobra.Command{
		Use:   "bwaa",
		Short: "Run a bot on a few hosts, try each pull request, and roll back what breaks",
		Example: "  bwaa botworld     # see a whole network work, on this machine\n" +
			"  bwaa init         # in a clone of your bot\n  bwaa run",
		SilenceErrors: true, SilenceUsage: true,
	}
	root.PersistentFlags().StringVar(&a.configFile, "config", "config.yaml", "the config `file`")
	root.PersistentFlags().StringArrayVar(&a.overlays, "overlay", nil,
		"a further config `file`, whose keys win; may be repeated")
	showVersion := root.Flags().Bool("version", false, "print the version and the commit")
	root.RunE = func(cmd *cobra.Command, _ []string) error {
		if !*showVersion {
			return cmd.Help()
		}
		_, err := fmt.Fprintln(cmd.OutOrStdout(), thisBuild())
		return err
	}
	cobra.EnableCommandSorting = false
	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	group("Trying it:", a.botworld(), a.try())
	group("Setting up a host:", a.init(), a.invite(), a.join(), a.check(), a.run())
	group("Watching:", a.status(), a.logs(), a.fleet())
	group("Operating:", a.sloth(), a.retry(), a.pause(), a.resume(), a.reload(), a.restart(), a.upgrade(),
		a.rollback(), a.activate(), a.evict(), a.backup(), a.restore())
	root.AddCommand(version())
	a.complete(root)
	return root
}

func execute(ctx context.Context, args []string) int {
	root, understood := new(app).root(), false
	stop := func() {}
	defer func() { stop() }()
	root.PersistentPreRun = func(cmd *cobra.Command, _ []string) {
		if understood = true; cmd.Name() != "run" { // which reloads instead
			ctx, stop = signal.NotifyContext(ctx, syscall.SIGHUP)
			cmd.SetContext(ctx)
		}
	}
	root.SetArgs(args)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	message := clip.Line(err.Error(), 2000)
	if !understood {
		message += "; see " + cmd.CommandPath() + " --help"
	}
	if !errors.Is(err, errQuiet) {
		fmt.Fprintln(os.Stderr, "bwaa:", message)
	}
	_, misused := errors.AsType[usageError](err)
	_, misconfigured := errors.AsType[*config.Error](err)
	if !understood || misused || misconfigured || peer.CodeOf(err) == peer.BadRequest {
		return exitUsage
	}
	return exitFailed
}

func (a *app) load() (*config.Config, error) {
	cfg, err := config.Load(a.configFile, a.overlays...)
	if _, missing := os.Stat(a.configFile); err != nil && errors.Is(missing, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w; name your config with --config, or write one with bwaa init", err)
	}
	return cfg, err
}

// jsonFlag adds --json to a command that reports.
func jsonFlag(cmd *cobra.Command) *bool { return cmd.Flags().Bool("json", false, "print JSON") }

func printJSON(w io.Writer, value any) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}
