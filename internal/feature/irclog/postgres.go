package irclog

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
)

//go:embed schema.sql
var schema string

const (
	// schemaLock keeps nodes that start together from creating the tables together. It spells "bwaa".
	schemaLock = 0x62776161
	// dbTimeout is for connecting, and for each shipment.
	dbTimeout = 30 * time.Second
)

// CheckURL reports whether url names a PostgreSQL database. Its error does not repeat the URL.
func CheckURL(url string) error {
	_, err := parseURL(url)
	return err
}

func parseURL(url string) (*pgx.ConnConfig, error) {
	cfg, err := pgx.ParseConfig(url)
	if err != nil {
		return nil, errors.New("takes a URL such as postgres://USER:PASSWORD@HOST/DATABASE, whose files can be read")
	}
	// A pool such as PgBouncer may give each transaction another session, so no statement is kept in one.
	cfg.DefaultQueryExecMode = pgx.QueryExecModeExec
	return cfg, nil
}

// connect creates the tables if they are not there.
func connect(ctx context.Context, url string) (*pgx.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dbTimeout)
	defer cancel()
	cfg, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	conn, err := pgx.ConnectConfig(ctx, cfg)
	if err != nil {
		return nil, err
	}
	var ready bool
	err = conn.QueryRow(ctx, `select to_regclass('bwaa_shipped_v1') is not null`).Scan(&ready)
	if err == nil && !ready {
		err = pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
			_, err := tx.Exec(ctx, `select pg_advisory_xact_lock($1)`, schemaLock)
			if err == nil {
				_, err = tx.Exec(ctx, schema)
			}
			return err
		})
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("preparing the tables: %w", withRemedy(ctx, conn, err)), conn.Close(ctx))
	}
	return conn, nil
}

// insert adds the batches that the database does not have yet. Their rows and the note
// that they have arrived are one transaction, so it is safe to repeat after any failure.
func insert(ctx context.Context, conn *pgx.Conn, load shipment) error {
	ctx, cancel := context.WithTimeout(ctx, dbTimeout)
	defer cancel()
	run := pgtype.UUID{Bytes: load.run, Valid: true}
	return pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		// The update locks the row, against an earlier try that is still under way.
		var arrived uint64
		err := tx.QueryRow(ctx, `insert into bwaa_shipped_v1 as s values ($1, 0)
			on conflict (run) do update set batch = s.batch returning batch`, run).Scan(&arrived)
		if err != nil {
			return fmt.Errorf("looking up which batches have arrived: %w", err)
		}
		if err := copyRows(ctx, tx, load.after(arrived)); err != nil {
			return fmt.Errorf("copying the rows: %w", err)
		}
		_, err = tx.Exec(ctx, `update bwaa_shipped_v1 set batch = greatest(batch, $2) where run = $1`, run, load.last())
		return err
	})
}

func copyRows(ctx context.Context, tx pgx.Tx, entries []Entry) error {
	var lines, events [][]any
	for _, e := range entries {
		if e.Type == Event {
			events = append(events, []any{orNull(e.Channel), e.Text, orNull(e.Nick), e.Network, e.At})
		} else {
			lines = append(lines, []any{
				e.Channel, e.Text, orNull(e.Host), e.Nick, orNull(e.User), e.Network, e.Type, e.At,
			})
		}
	}
	into := func(table string, rows [][]any, columns ...string) (err error) {
		if len(rows) > 0 {
			_, err = tx.CopyFrom(ctx, pgx.Identifier{table}, columns, pgx.CopyFromRows(rows))
		}
		return err
	}
	columns := []string{"target", "message", "host", "source", "user", "networkname", "irc_message_type", "received_at"}
	if err := into("irclog", lines, columns...); err != nil {
		return err
	}
	return into("fleetlog", events, "channel", "message", "nick", "networkname", "received_at")
}

func orNull(s string) pgtype.Text { return pgtype.Text{String: s, Valid: s != ""} }

// The two tables with the columns of an Entry, and the search over either.
const (
	lineRows = `select id, received_at, networkname, target as channel, source as nick,
		coalesce("user", '') as "user", coalesce(host, '') as host, irc_message_type as type, message from irclog`
	eventRows = `select id, received_at, networkname, coalesce(channel, '') as channel, coalesce(nick, '') as nick,
		'' as "user", '' as host, '` + Event + `' as type, message from fleetlog`
	searchHead = `select received_at, networkname, channel, nick, "user", host, type, message from (`
	searchTail = `) as entries where strpos(lower(message), lower($1)) > 0
		and lower($2) in ('', lower(networkname)) and lower($3) in ('', lower(channel))
		and lower($4) in ('', lower(nick))
		and received_at >= $5 and received_at < $6 order by received_at desc, id desc limit $7`
)

// SearchPostgres is Store.Search for a database.
func SearchPostgres(ctx context.Context, url string, q Query) ([]Entry, error) {
	conn, err := connect(ctx, url)
	if err != nil {
		return nil, err
	}
	defer conn.Close(ctx)
	table, until := lineRows, pgtype.Timestamp{Time: q.Until.UTC(), Valid: true}
	if q.Events {
		table = eventRows
	}
	if q.Until.IsZero() {
		until.InfinityModifier = pgtype.Infinity
	}
	// The rows have the error.
	rows, _ := conn.Query(ctx, searchHead+table+searchTail,
		q.Text, q.Network, q.Channel, q.Nick, q.Since.UTC(), until, q.Limit)
	found, err := pgx.CollectRows(rows, pgx.RowToStructByPos[Entry])
	slices.Reverse(found)
	return found, withRemedy(ctx, conn, err)
}
