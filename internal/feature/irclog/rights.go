package irclog

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// PostgreSQL's codes for a role that lacks a right, and for one that may use no schema at all.
const (
	insufficientPrivilege = "42501"
	invalidSchemaName     = "3F000"
)

// rights are what decides which statements a role lacks. The names are quoted for SQL.
type rights struct {
	Role, Database, Schema string
	MayUse, MayCreate      bool
	HasTables              bool
	OthersTables           []string // logs that another role owns
}

const rightsQuery = `select quote_ident(current_user), quote_ident(current_database()), quote_ident(name),
	has_schema_privilege(name, 'usage'), has_schema_privilege(name, 'create'),
	exists(select from pg_tables where schemaname = name and tablename = 'bwaa_shipped_v1'),
	array(select tablename::text from pg_tables where schemaname = name
		and tablename in ('irclog', 'fleetlog') and not pg_has_role(tableowner, 'usage') order by 1)
	from coalesce(current_schema(), 'public') as name`

// withRemedy adds the statements to run to an error that comes of a missing right.
func withRemedy(ctx context.Context, conn *pgx.Conn, err error) error {
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || refusal.Code != insufficientPrivilege && refusal.Code != invalidSchemaName {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, dbTimeout)
	defer cancel()
	rows, _ := conn.Query(ctx, rightsQuery) // the rows have the error
	r, lookupErr := pgx.CollectOneRow(rows, pgx.RowToStructByPos[rights])
	remedy := r.remedy()
	if lookupErr != nil || len(remedy) == 0 {
		return err
	}
	return fmt.Errorf("%w; as an administrator of the database %s, run: %s", err, r.Database, strings.Join(remedy, " "))
}

func (r rights) remedy() (statements []string) {
	add := func(format string, args ...any) {
		statements = append(statements, fmt.Sprintf(format, args...)+" TO "+r.Role+";")
	}
	var onSchema []string
	if !r.MayUse {
		onSchema = append(onSchema, "USAGE")
	}
	if !r.MayCreate && !r.HasTables {
		onSchema = append(onSchema, "CREATE")
	}
	if len(onSchema) > 0 {
		add("GRANT %s ON SCHEMA %s", strings.Join(onSchema, ", "), r.Schema)
	}
	if r.HasTables {
		add("GRANT SELECT, INSERT ON irclog, fleetlog")
		add("GRANT SELECT, INSERT, UPDATE ON bwaa_shipped_v1")
		add("GRANT USAGE ON SEQUENCE irclog_id_seq, fleetlog_id_seq")
		return statements
	}
	for _, table := range r.OthersTables { // only its owner may index a table
		add("ALTER TABLE %s OWNER", table)
	}
	return statements
}
