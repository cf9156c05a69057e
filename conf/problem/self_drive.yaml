_target_: offce.problems.self_drive.SelfDrive
