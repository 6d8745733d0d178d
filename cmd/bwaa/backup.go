package main

import (
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/internal/base/durable"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/daemon/backup"
)

func (a *app) backup() *cobra.Command {
	return &cobra.Command{
		Use:   "backup FILE",
		Short: "Copy the running node's key and records, and the bot's listed data, to a file",
		Long: "The file is a tar archive that only you can read. Whoever has it can act as this node. " +
			"It has the data of bot.persist too, but nothing else of BWAA_STATE_DIR.",
		Example: "  bwaa backup clerk.tar",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if info, err := os.Stat(args[0]); err == nil && !info.Mode().IsRegular() {
				return usagef("%s is not an ordinary file", args[0])
			}
			cfg, err := a.load()
			if err != nil {
				return err
			}
			archive, err := send(cmd, a, control.Backup, control.None{})
			if err != nil {
				return err
			}
			err = durable.Write(args[0], func(w io.Writer) error {
				return backup.Write(w, archive, string(cfg.DataDir))
			})
			if err != nil {
				return err
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s. It holds this node's private key.\n", args[0])
			return err
		},
	}
}

func (a *app) restore() *cobra.Command {
	return &cobra.Command{
		Use:     "restore FILE",
		Short:   "Fill an empty data folder from a backup",
		Example: "  bwaa restore clerk.tar && bwaa run",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			cfg, err := a.load()
			if err != nil {
				return err
			}
			archive, err := os.Open(args[0])
			if err != nil {
				return usageError{err}
			}
			defer archive.Close()
			if err := backup.Restore(string(cfg.DataDir), archive); err != nil {
				return err
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Restored into %s. Start the node with bwaa run.\n", cfg.DataDir)
			return err
		},
	}
}
