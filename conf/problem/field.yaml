_target_: offce.problems.field.Field
